"""Scripts that replay the papers, real series and the benchmarks. Not installed."""
