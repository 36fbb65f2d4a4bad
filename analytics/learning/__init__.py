"""Classifiers as plain arrays, so that a model file can hold no code."""
