"""People, their tiers and their API tokens."""
