"""Physics only: parameters, the compiled equations, and the plants that are made of them."""
