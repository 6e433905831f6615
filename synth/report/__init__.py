"""Findings in words and tables: for the terminal, for notebooks and as a web page."""
