"""Scenarios in the continuous loop, simulated in state space."""
