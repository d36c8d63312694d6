"""The kernel that steps a batch of episodes, and thin adapters for Gymnasium and SB3."""
