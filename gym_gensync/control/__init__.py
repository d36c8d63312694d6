"""The controller interface, and how a controller is found by its name and built."""
