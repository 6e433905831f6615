"""Judging a filter from the loop itself. Nothing here knows of the search."""
