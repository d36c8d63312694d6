"""Training with Stable-Baselines3, which needs the ``train`` extra, and studies of learners."""
