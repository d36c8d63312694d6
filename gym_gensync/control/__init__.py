"""The controller interface: what one is told, how it acts, and how it is found by name."""
