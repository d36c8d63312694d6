import csv
from pathlib import Path

import pytest

from gym_gensync.analysis.paper.claims import printed
from gym_gensync.rendering import style
from gym_gensync.rendering.style import png

MODEL_PAGE = Path(__file__).parents[2] / "docs" / "model.md"
FIGURES = {
    "load-angle": "Figs. 2 and 3",
    "bus-frequency": "Fig. 4",
    "state-norm": "Fig. 5",
    "slip-against-gain": "Fig. 6",
    "closing-and-sharing": "Figs. 7 to 10",
    "two-models": "Figs. 11 to 14",
    "phase-damping": "Section V",
}


def test_a_verdict_follows_from_the_digits():
    assert printed("x", "0.131", 0.13149).agrees
    assert not printed("x", "0.131", 0.13151).agrees
    assert printed("x", "0.131", 0.2, by="calibration").row()[-1] == "differs"


@pytest.mark.slow
def test_the_command_draws_the_figures_and_prints_what_the_docs_say(gensync, monkeypatch):
    monkeypatch.setattr(style, "png", lambda figure: png(figure) + figure.get_suptitle().encode())
    assert "Table I" in gensync("paper", "--out", "paper")
    assert {file.stem for file in Path("paper").glob("*.png")} == FIGURES.keys()
    for name, original in FIGURES.items():
        assert f"{original} of arXiv:1909.04095".encode() in Path(f"paper/{name}.png").read_bytes()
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
