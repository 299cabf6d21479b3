"""Text, TOML and CSV files as people and their programs write them, whatever they hold."""
