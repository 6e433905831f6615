"""Improving a candidate under constraints. Nothing here knows of loops or filters."""
