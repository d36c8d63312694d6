"""Training with Stable-Baselines3. All but ``settings`` needs the ``train`` extra."""
