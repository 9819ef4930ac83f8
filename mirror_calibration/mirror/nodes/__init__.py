"""The solver and simulator nodes."""
