"""The signal viewer. It shows a checkout of one episode, cut into tiles."""
