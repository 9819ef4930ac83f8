"""The commands `landmark` and `simulate landmark`."""
