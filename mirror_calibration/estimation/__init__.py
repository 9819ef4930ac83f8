"""Sparse robust least squares, and how far to trust what it finds."""
