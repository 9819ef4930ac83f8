"""The landmark node."""
