"""Causal filters that extend an observation with what its history says. None reads the truth."""
