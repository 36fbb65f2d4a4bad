"""A study's original files: receiving them, and having them read."""
