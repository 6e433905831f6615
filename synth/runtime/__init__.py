"""How work runs: threads, progress, compiled kernels and other libraries' warnings."""
