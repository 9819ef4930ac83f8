"""The motion node."""
