"""A case as its file gives it, and the grid that it means."""
