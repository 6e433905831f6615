"""Steady states under a sine, simulated from one reset to the next."""
