"""The signal viewer. What it shows is a checkout of one episode, cut into tiles."""
