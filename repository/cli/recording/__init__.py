"""The commands for recording, and their live view."""
