"""Files in, `Recording` out."""
