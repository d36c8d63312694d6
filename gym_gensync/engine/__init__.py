"""The kernel that steps a batch of episodes, an episode's life, and its state."""
