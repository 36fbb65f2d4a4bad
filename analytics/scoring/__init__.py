"""Scores a model on one participant's labelled recordings. docs/scoring.md describes it."""
