"""A claim of the paper, with a verdict that follows from our numbers."""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from matplotlib.figure import Figure

from gym_gensync.rendering import style

PAPER = "arXiv:1909.04095"
ABOUT = 0.1
"""A time that the paper gives as "around" agrees within this share."""


@dataclass(frozen=True)
class Claim:
    subject: str
    paper: str
    ours: str
    agrees: bool | np.bool_
    by: str = ""
    """``"construction"`` or ``"calibration"`` where agreeing is no evidence."""

    def row(self) -> list[str]:
        agreeing = f"agrees by {self.by}" if self.by else "agrees"
        return [self.subject, self.paper, self.ours, agreeing if self.agrees else "differs"]


@dataclass(frozen=True)
class Findings:
    claims: list[Claim]
    figures: dict[str, Figure] = field(default_factory=dict)


def redrawn(original: str, subject: str, width: float, height: float) -> Figure:
    """An empty figure, whose title names the paper's that it redraws, as in ``"Fig. 4"``."""
    figure = style.figure(width, height)
    figure.suptitle(f"{original} of {PAPER}, redrawn: {subject}")
    return figure


def printed(subject: str, digits: str, value: float, unit: str = "", by: str = "") -> Claim:
    """Agrees if our value rounds to the paper's printed digits."""
    places = -int(Decimal(digits).as_tuple().exponent)
    close = abs(value - float(digits)) <= 0.5 * 10**-places * (1 + 1e-9)
    return Claim(subject, digits + unit, f"{value:.{places + 2}f}{unit}", close, by)


def claim_table(findings: list[Findings]) -> list[list[str]]:
    rows = [claim.row() for found in findings for claim in found.claims]
    return [["claim", "paper", "ours", "verdict"], *rows]
