"""Scenes with known truth, and their images; shared by the demo, the tests and the benchmarks."""
