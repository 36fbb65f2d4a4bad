"""A study folder: its manifest, its side tables, and how its files form episodes."""
