"""The digital controller, as it is exported: its sections, reset element and limits."""
