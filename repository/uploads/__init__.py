"""A study's original files: receiving them, storing them and parsing them into episodes."""
