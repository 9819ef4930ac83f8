"""Poses, reflections and camera models, on NumPy alone."""
