"""Scores pipelines against labels and reference values, and reports on it."""
