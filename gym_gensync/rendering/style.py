"""What every Matplotlib figure shares. Figures are made without pyplot and its global state."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, SymmetricalLogLocator

from gym_gensync.arrays import Array
from gym_gensync.rendering.colours import PALE_GREY
from gym_gensync.text import printable
from gym_gensync.units import RAD, Unit

_MOST_LABEL = 36


def figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def png(drawn: Figure) -> bytes:
    for axes in drawn.axes:
        axes.grid(color=PALE_GREY, linewidth=0.5)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A user's name for a controller can be in any script. The tables show it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(content, format="png", dpi=100, metadata={"Software": None})
    return content.getvalue()


def plain_text(text: str, most: int = _MOST_LABEL) -> str:
    """A user's text, short enough for a label, which Matplotlib will not read as mathematics."""
    text = printable(text)
    short = text if len(text) <= most else "…" + text[1 - most :]
    # A legend leaves out labels that start with an underscore.
    return " " * short.startswith("_") + short.replace("$", r"\$")


def plot_angle(axes: Axes, time: Array, angle: Array, unit: Unit = RAD, **marks: Any) -> None:
    """A wrapped angle, which is given in rad, with no line across each wrap."""
    wraps = np.flatnonzero(np.abs(np.diff(angle)) > np.pi) + 1
    axes.plot(np.insert(time, wraps, np.nan), np.insert(unit.of(angle), wraps, np.nan), **marks)


def compress_beyond(axes: Axes, linear: float, label: str | None = None) -> None:
    """A vertical scale that is linear within ±``linear`` and logarithmic outside.

    The ``label``, if there is one, is written on the axis with a line that says so.
    """
    if label:
        axes.set_ylabel(f"{label}\n(log scale beyond ±{linear:g})")
    axes.set_yscale("symlog", linthresh=linear)
    # In a narrower view the locator finds no round numbers.
    axes.update_datalim([(0, -linear), (0, linear)], updatex=False)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear, subs=(1, 3)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
