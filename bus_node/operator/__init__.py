"""What a bus's own operator can ask of it, and change."""
