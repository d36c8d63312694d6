"""Readers for real grid recordings: PMU exports and load traces."""
