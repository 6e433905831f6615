"""The reset loop and its specification, with its margins and stability."""
