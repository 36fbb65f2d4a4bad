"""Training and evaluation on the server, over what the requester may download."""
