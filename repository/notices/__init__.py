"""What people are told: on their account page, and by mail."""
