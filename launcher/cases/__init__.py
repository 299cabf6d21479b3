"""From a name, a file or a dictionary to a checked grid: reading, checking, and the model."""
