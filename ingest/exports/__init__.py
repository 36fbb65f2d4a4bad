"""A `Recording` in the formats that other tools read."""
