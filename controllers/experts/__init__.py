"""The best hand-written controller for each task of the challenge. ``expert`` chooses one."""
