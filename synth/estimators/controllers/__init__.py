"""The figures of many whole controllers at once, for the search of `tune`."""
