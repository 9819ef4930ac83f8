"""The commands `network` and `simulate network`."""
