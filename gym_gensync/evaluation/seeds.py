"""Seed ranges. Vector seeds s and s + 1 share all but one episode, so the ranges lie far apart."""

VALIDATION_SEED = 2**40
"""Published results use seeds from 0. Nothing that we ship was tuned or chosen below this."""
TRAINING_SEED = 2**48
