"""Adapters that present the engine to Gymnasium and to Stable-Baselines3."""
