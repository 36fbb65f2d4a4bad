"""User accounts, their tiers and their API tokens."""
