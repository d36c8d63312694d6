"""Presenting results as tables, pictures and files."""
