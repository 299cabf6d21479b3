"""The networks and oracles that tests and benchmarks drive."""
