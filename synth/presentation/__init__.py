"""Findings for people: text for the terminal, plots, and web pages."""
