"""The commands `motion` and `simulate motion`."""
