"""What the compiled kernels stand on: decorators, named memory, arithmetic and random numbers."""
