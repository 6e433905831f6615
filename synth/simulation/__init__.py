"""The loop in time. Three simulators that share no kernel, and what they have in common."""
