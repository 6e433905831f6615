"""Filter families: the interface, and the three that are built in."""
