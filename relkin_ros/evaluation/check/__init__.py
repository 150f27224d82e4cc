"""A look at a recording before any estimation."""
