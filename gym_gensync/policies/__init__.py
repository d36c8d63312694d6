"""Loading and checking what users bring: names, files, functions, modules and stored models."""
