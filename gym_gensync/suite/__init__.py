"""Attackers that are pitted against a controller."""
