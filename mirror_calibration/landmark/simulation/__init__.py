"""Landmarks with known truth, and their images."""
