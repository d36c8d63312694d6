import csv
from pathlib import Path

from gym_gensync.analysis.paper.claims import printed

MODEL_PAGE = Path(__file__).parents[2] / "docs" / "model.md"
FIGURES = {
    "load-angle",
    "bus-frequency",
    "state-norm",
    "slip-against-gain",
    "closing-and-sharing",
    "two-models",
    "phase-damping",
}


def test_a_verdict_follows_from_the_digits():
    assert printed("x", "0.131", 0.13149).agrees
    assert not printed("x", "0.131", 0.13151).agrees


def test_the_command_draws_the_figures_and_prints_what_the_docs_say(gensync):
    assert "Table I" in gensync("paper", "--out", "paper")
    assert {file.stem for file in Path("paper").glob("*.png")} == FIGURES
    page = MODEL_PAGE.read_text(encoding="utf-8").replace("\\|", "|")
    with Path("paper/claims.csv").open(encoding="utf-8") as file:
        assert [row for row in csv.reader(file) if f"| {' | '.join(row)} |" not in page] == []
    assert "exists" in gensync("paper", "--out", "paper", fails=True)
