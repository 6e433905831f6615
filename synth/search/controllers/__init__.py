"""The search for a whole controller, linear or with resets, that is built on the user's."""
