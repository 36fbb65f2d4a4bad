"""Keys, and everything that is encrypted under them."""
