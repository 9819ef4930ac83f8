"""The values that pass between readers, trackers, methods and reports."""
