"""Recordings as tables, summaries and plots, for notebooks and scripts."""
