"""Simulated sites and drives, and their images."""
