"""What processes and containers share: buses that run from folders, under a supervisor."""
