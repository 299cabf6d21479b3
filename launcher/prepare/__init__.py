"""From a whole grid to a private config, folder, address and key for each bus."""
