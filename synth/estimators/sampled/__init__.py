"""The sampled loop as both searches simulate it: 32 runs at once."""
