"""The commands `mirror`, `cloud` and `simulate mirror`."""
