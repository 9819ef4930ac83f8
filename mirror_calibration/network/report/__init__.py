"""What a network calibration stores and shows."""
