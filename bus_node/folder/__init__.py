"""The files that a bus keeps in its folder."""
