"""The loop and its parts: linear blocks, measurements, reset elements, stability."""
