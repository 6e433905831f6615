"""The digital controller around a continuous plant, simulated sample by sample."""
