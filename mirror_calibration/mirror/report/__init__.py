"""What a mirror calibration stores and shows."""
