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
    assert printed("x", "0.131", 0.2, by="calibration").row()[-1] == "differs"


def test_the_command_draws_the_figures_and_prints_what_the_docs_say(gensync):
    assert "Table I" in gensync("paper", "--out", "paper")
    assert {file.stem for file in Path("paper").glob("*.png")} == FIGURES
    page = MODEL_PAGE.read_text(encoding="utf-8").replace("\\|", "|")
    with Path("paper/claims.csv").open(encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert [row for row in rows if f"| {' | '.join(row)} |" not in page] == []
    assert {row[0]: row[3].removeprefix("agrees by ") for row in rows if " by " in row[3]} == {
        "Worst true phase error": "construction",
        "Reduction: K₁": "construction",
        "Reduction: C₁": "calibration",
        "Reduction: C₂": "calibration",
    }
    assert [row[1] for row in rows if "Section V" in row[0]] == ["holds under Lemma 1"] * 2
    assert "exists" in gensync("paper", "--out", "paper", fails=True)
