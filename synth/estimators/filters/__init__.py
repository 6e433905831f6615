"""The figures of one filter at a time, with their slopes, for the search of `design`."""
