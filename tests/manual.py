"""Runs a page of the manual from top to bottom, as a reader would, and checks what it shows."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
WALKTHROUGHS = ("researchers.md", "engineers.md")


def blocks_of(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


def words(text):
    return [line.split() for line in text.splitlines() if line.strip()]


def follow(page, run_python, run_line):
    """Save each block that names a file, and run the others. Returns all that was printed.

    A ``text`` block shows lines that the block before it prints, in that order. A runner returns
    what was printed, or None if it left the code out.
    """
    printed = [""]
    for language, code in blocks_of(page):
        assert language in {"python", "sh", "toml", "bibtex", "text"}
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            printed.append(run_python(code) or "")
        elif language == "sh":
            lines = code.replace(".venv/bin/", "").splitlines()
            printed.append("".join(run_line(line.partition("  #")[0]) or "" for line in lines))
        elif language == "text":
            rest = iter(words(printed[-1]))
            missing = [" ".join(line) for line in words(code) if line not in rest]
            assert not missing, f"{missing[0]!r} is not in:\n{printed[-1]}"
    return "".join(printed)
