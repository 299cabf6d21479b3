"""A toy device: a pump that must take a certain energy over the horizon, at any time it likes."""
