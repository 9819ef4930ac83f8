"""Drives with known truth, and their images."""
