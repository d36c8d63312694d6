"""Learned controllers: training with Stable-Baselines3, and running the result with NumPy."""
