"""gRPC and TLS between neighbours."""
