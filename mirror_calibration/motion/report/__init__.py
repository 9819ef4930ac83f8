"""What a motion calibration stores and shows."""
