"""Docker, Compose and the image of a bus, for runs and deployments alike."""
