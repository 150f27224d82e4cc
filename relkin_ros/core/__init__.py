"""The mathematics. It needs only NumPy and SciPy."""
