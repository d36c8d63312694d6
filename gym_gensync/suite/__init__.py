"""The benchmark's cases, and the attackers that are pitted against a controller."""
