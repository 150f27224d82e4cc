"""Mishra and Rajan's closed forms, their refinement and their bounds."""
