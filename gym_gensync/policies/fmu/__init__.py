"""A co-simulation FMU as a controller. Its code runs in a process of its own."""
