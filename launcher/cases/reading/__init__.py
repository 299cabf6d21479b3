"""From a name, a file or a dictionary to a `Case`."""
