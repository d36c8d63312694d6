"""The README's three tables are what the manual has, or else what the demo's own runs give."""

import dataclasses
import re

import pytest
from manual import ROOT

from gym_gensync import evaluate, run_suite
from gym_gensync.evaluation.report.tables import table_by_controller
from gym_gensync.suite import clocks, demo
from gym_gensync.suite.challenge import EPISODES

README = (ROOT / "README.md").read_text("utf-8")


def rows_of(table):
    """The rows below the header, without marks and intervals."""
    lines = re.sub(r"[`*\\]| \([\d.]+–[\d.]+\)", "", table).splitlines()[2:]
    return [line.strip("| ").split(" | ") for line in lines]


def in_the_manual(name):
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    return rows_of(re.search(rf"<!-- {name} -->\n(.*?)<!-- end", pages, re.S)[1])


def figures(cells):
    return [float(cell.split()[0]) for cell in cells]


COMPARISON, BOARD, CLOCKS = map(rows_of, re.findall(r"(?:^\|.*\n)+", README, re.M))


def test_it_is_short():
    assert len(README.splitlines()) <= 110


def test_the_comparison_repeats_the_leaderboard():
    headline = {row[0]: [row[1], row[2], row[5]] for row in in_the_manual("headline")}
    assert [row[0] for row in COMPARISON] == demo.COMPARED
    for name, _, safe, unsafe, _, _, time_s in COMPARISON:
        assert [safe, unsafe, time_s] == headline[name]


def test_the_board_repeats_the_challenges():
    board = {name: [score, *tasks] for name, score, _, *tasks in in_the_manual("board")}
    assert [row[0] for row in BOARD] == demo.ON_THE_BOARD
    for name, _, *scores in BOARD:
        assert scores == board[name]
    assert f"from {EPISODES:,} episodes" in README
    assert f"The demo runs {demo.SIZES['challenge']}," in README


def test_the_rows_with_one_liar_repeat_the_worst_cases():
    worst = {(f"1 of {row[1]}", row[0]): [row[5], row[7]] for row in in_the_manual("worst-case")}
    assert [row[0] for row in CLOCKS[:3]] == ["1 of 1", "1 of 2", "1 of 3"]
    for site, name, *rates, _ in CLOCKS[:3]:
        assert rates == worst[site, name]


# The manual has none of the figures below. Another processor may round a last digit otherwise.
@pytest.mark.slow
def test_the_errors_are_the_demos():
    summary = evaluate(demo.COMPARED, episodes=demo.SIZES["paper"]).summary
    for shown, found in zip(
        COMPARISON, table_by_controller(summary, demo.COLUMNS)[1:], strict=True
    ):
        assert figures(shown[4:6]) == pytest.approx(figures(found[3:5]), abs=0.0015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*that the certificate allowed")
def test_the_rows_with_every_clock_spoofed_are_the_demos():
    suite = clocks.clocks_suite()
    cases = {labels: own for labels, own in suite.cases.items() if labels[0].startswith("all")}
    suite = dataclasses.replace(suite, cases=cases)
    summary = run_suite(suite, clocks.CONTROLLERS, episodes=demo.SIZES["clocks"]).summary
    for shown, found in zip(CLOCKS[3:], clocks.clocks_table(summary)[1:], strict=True):
        assert shown[:2] == found[:2]
        assert figures(shown[2:4]) == pytest.approx(figures(found[2:4]), rel=0.003)
