"""Findings as sentences and tables, the same for the terminal and the web page."""
