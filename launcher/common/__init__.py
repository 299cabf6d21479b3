"""These helpers for text, files and workers know nothing of grids."""
