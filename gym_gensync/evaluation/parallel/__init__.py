"""Spreading an evaluation over processes, machines and restarts."""
