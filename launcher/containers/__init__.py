"""Runs and deployments share this code for Docker, Compose and the image of a bus."""
