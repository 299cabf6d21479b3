"""Text, files and workers, with no knowledge of grids."""
