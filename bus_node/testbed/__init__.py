"""What a launcher puts around buses: a fork server, and injected faults."""
