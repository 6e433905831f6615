"""Proofs that the loop with its resets is stable, by a quadratic Lyapunov function."""
