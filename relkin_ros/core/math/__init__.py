"""Rotations, point sets and least squares."""
