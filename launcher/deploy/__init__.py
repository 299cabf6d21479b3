"""`peeropf deploy` writes Compose projects and Kubernetes manifests, and checks their answers."""
