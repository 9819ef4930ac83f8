"""Measurements behind docs/benchmarks. Each module with a `main()` prints Markdown tables."""
