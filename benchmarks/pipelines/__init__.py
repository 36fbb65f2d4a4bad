"""Accuracy and speed of the reference pipelines, beside their baselines."""
