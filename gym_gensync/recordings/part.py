"""The part of a file that the user asks for."""

from __future__ import annotations

START, END = "start_s= (--start-s)", "end_s= (--end-s)"


def part_end_s(length_s: float, start_s: float, end_s: float | None) -> float:
    """Where the part ends, if it starts within the file. All count from the file's first row."""
    if not 0 <= start_s < length_s:
        raise ValueError(f"{START} must be from 0 to under {length_s:g} s, not {start_s:g}")
    if end_s is not None and not end_s > start_s:
        raise ValueError(f"{END} must be after the start at {start_s:g} s, not {end_s:g}")
    return length_s if end_s is None else min(end_s, length_s)
