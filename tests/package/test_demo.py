import html
import os
import re
from pathlib import Path

import pandas as pd
import pytest

from gym_gensync.cli import main
from gym_gensync.evaluation.report.tables import share
from gym_gensync.suite import demo


@pytest.mark.slow
def test_the_demo_prints_three_tables_and_names_a_page_that_has_them(
    empty_folder, capfd, monkeypatch
):
    monkeypatch.setattr(demo, "COMPARED", ["autosync", "oracle"])
    monkeypatch.setattr(demo, "ON_THE_BOARD", ["certified"])  # It is the one that would warn.
    (out := Path("results-demo")).mkdir()
    (out / "index.html").write_text("old")
    (out / "notes.txt").write_text("mine")
    assert main(["demo", "--episodes", "1", "--workers", "1", "--overwrite"]) == 0
    printed, errors = capfd.readouterr()
    assert errors.splitlines() == [f"runs: {done} of 3" for done in (1, 2, 3)]
    assert printed.splitlines()[-1] == f"Open {out / 'index.html'} in a browser."
    assert (out / "notes.txt").read_text() == "mine"

    page = (out / "index.html").read_text("utf-8")
    rows = [re.findall("<t[dh]>(.*?)<", row) for row in re.findall("<tr>.*", page)]
    lines = [re.split(r"  +", line.strip()) for line in printed.splitlines()]
    assert len(rows) == 3 + 2 + 6
    assert [row for row in rows if [*map(html.unescape, row)] not in lines] == []
    assert re.findall('src="(.{10})', page) == ["data:image"] * 3
    assert [(out / link).is_file() for link in re.findall('href="(.*?)"', page)] == [True] * 3

    episodes = pd.read_csv(out / "clocks" / "episodes.csv")
    for site, _, unsafe, safe, _ in rows[-5:]:
        outcomes = episodes[episodes["spoofed"] == site]["outcome"]
        assert len(outcomes) == 9
        assert unsafe.split()[0] == share((outcomes == "unsafe").max())
        assert safe.split()[0] == share((outcomes == "safe").min())


@pytest.mark.parametrize("name", ["index.html", "paper/report.html", "clocks/episodes.csv"])
def test_earlier_results_are_kept(gensync, name):
    (file := Path("results-demo", name)).parent.mkdir(parents=True)
    file.write_text("old")
    assert f"{file} exists: choose another name, or pass --overwrite" in gensync("demo", fails=True)
    assert {own: own.read_text() for own in Path().rglob("*") if own.is_file()} == {file: "old"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--episodes", 0), "episodes must be"),
        (("--workers", 0), "workers must be"),
        (("--out", "file/demo"), "is a file, where a folder is needed"),
        ((), "no permission to write"),
    ],
)
def test_a_mistake_is_refused_before_any_work(gensync, monkeypatch, arguments, cause):
    Path("file").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root may write anywhere.
    assert cause in gensync("demo", *arguments, fails=True)
    assert list(Path().iterdir()) == [Path("file")]
