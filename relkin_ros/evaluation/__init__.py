"""Scores, bounds and reports."""
