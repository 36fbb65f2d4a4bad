"""The record of who did and received what."""
