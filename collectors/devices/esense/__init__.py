"""Nokia eSense."""
