"""The jobs that a user calls: design, verify, analyze, compare, export and simulate."""
