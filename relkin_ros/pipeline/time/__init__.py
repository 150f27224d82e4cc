"""Stamps, clocks, and the joining of what belongs to one epoch."""
