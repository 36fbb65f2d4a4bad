"""What anyone can find out about the published studies."""
