"""How the follower learns of the bus: one module a sensor, and the spoof that enters them."""
