"""Cuts recordings into labelled windows of one length and rate, for training models."""
