"""Suites of cases and their runner: the worst-case benchmark, the challenge, and the attackers."""
