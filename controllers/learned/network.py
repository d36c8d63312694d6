"""The path under which version 0.1.0 had the network."""

from gym_gensync.network import FORMAT_VERSION, MOST_BYTES, Matrix, Network

__all__ = ["FORMAT_VERSION", "MOST_BYTES", "Matrix", "Network"]
