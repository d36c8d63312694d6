"""One frame: the dial with its needles, the breaker, strips of slip and spoof, and any voltmeter.

It is drawn at twice its size and then reduced, which smooths the lines.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from gym_gensync.arrays import Array
from gym_gensync.rendering import colours
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.observation import CLOSED, COMMANDED
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.units import SI, Unit, Units

WIDTH, HEIGHT = 640, 320
_ZOOM = 2
_CENTRE, _RADIUS = (150, 150), 112
_LEFT, _RIGHT = 345, 625
_BREAKER_Y = 40
_SLIP_Y, _SPOOF_Y, _STRIP_HALF = 137, 250, 40
_MOST_SLIP_RAD_S, _MOST_SPOOF_RAD = 10.0, 1.0
_MOST_NUMBERED = 4
VOLTMETER_WIDTH = 96
_METER_X, _METER_Y, _METER_HALF, _LEAST_METER_PU = WIDTH + 52, 165, 105, 0.1

Point = tuple[float, float]


class Moment(NamedTuple):
    """The present, with the recent history of the two strips."""

    times_s: Array
    slips_rad_s: Array
    spoofs_rad: Array
    phase_error_rad: float
    measured_gap_rad: float
    breaker: float
    safe: bool
    further_gaps_rad: Sequence[float] = ()
    """The readings of the PMUs after the first."""
    certified: CertifiedSet | None = None
    voltages_pu: Sequence[float] = ()
    """The true and the measured voltage error, for a voltmeter."""


class _Pen:
    """Draws in the frame's own pixels."""

    def __init__(
        self, image: Image.Image, font: ImageFont.FreeTypeFont | ImageFont.ImageFont
    ) -> None:
        self.draw, self._font = ImageDraw.Draw(image), font

    def line(self, points: list[Point] | Array, colour: str, width: float) -> None:
        self.draw.line((np.ravel(points) * _ZOOM).tolist(), colour, round(width * _ZOOM))

    def text(self, point: Point, text: str, colour: str = colours.INK, anchor: str = "lm") -> None:
        self.draw.text((point[0] * _ZOOM, point[1] * _ZOOM), text, colour, self._font, anchor)

    def disc(self, centre: Point, radius: float, colour: str) -> None:
        self.draw.ellipse(_box(centre, radius), colour)


def _box(centre: Point, radius: float) -> list[float]:
    return [_ZOOM * (value + side * radius) for side in (-1, 1) for value in centre]


def _on_dial(angle: float, radius: float) -> Point:
    """Zero is at the top, and a follower that is ahead shows clockwise."""
    return _CENTRE[0] + radius * math.sin(angle), _CENTRE[1] - radius * math.cos(angle)


def _slip_height(slip: Array | float) -> Array:
    """Nearly linear within the limits, and logarithmic beyond."""
    share = np.arcsinh(np.multiply(slip, 4)) / math.asinh(4 * _MOST_SLIP_RAD_S)
    return _SLIP_Y - _STRIP_HALF * np.clip(share, -1, 1)


def _colour_of(found: CertifiedSet) -> str:
    return colours.GREEN if found.holds else colours.SKY


def _legend(moment: Moment, unit: Unit) -> dict[tuple[str, str], str]:
    """Each row's name and colour, and its value."""
    gaps = [moment.measured_gap_rad, *moment.further_gaps_rad]
    shown, between = (gaps, ", ") if len(gaps) <= 3 else ([min(gaps), max(gaps)], " to ")
    readings = between.join(unit.text(gap, 2, "+") for gap in shown)
    legend = {
        ("true", colours.BLUE): unit.written(moment.phase_error_rad, 2, "+"),
        ("measured" if len(gaps) == 1 else "PMUs", colours.ORANGE): f"{readings} {unit.symbol}",
    }
    if (found := moment.certified) is not None:
        span = f"{unit.text(found.phase_rad, 2, '+')} ± {unit.written(found.phase_radius_rad, 2)}"
        known = np.isfinite(found.phase_radius_rad)
        legend["certified set", _colour_of(found)] = span if known else "anywhere"
    return legend


class Synchroscope:
    def __init__(
        self,
        phase_limit_rad: float,
        slip_limit_rad_s: float,
        span_s: float,
        voltage_limits_pu: tuple[float, float] | None = None,
        units: Units = SI,
    ) -> None:
        self._span_s, self._units = span_s, units
        self._font = ImageFont.load_default(13 * _ZOOM)
        width = WIDTH + VOLTMETER_WIDTH * bool(voltage_limits_pu)
        self._background = Image.new("RGB", (width * _ZOOM, HEIGHT * _ZOOM), "white")
        self._labelled: dict[tuple[tuple[str, str], ...], Image.Image] = {}
        pen = _Pen(self._background, self._font)
        self._draw_dial(pen, math.degrees(phase_limit_rad))
        top, bottom = _slip_height(np.array([slip_limit_rad_s, -slip_limit_rad_s]))
        pen.draw.rectangle(
            [_ZOOM * edge for edge in (_LEFT, top, _RIGHT, bottom)], colours.PALE_GREEN
        )
        ends = units.speed.of(_MOST_SLIP_RAD_S), units.angle.of(_MOST_SPOOF_RAD)
        for middle, most in zip((_SLIP_Y, _SPOOF_Y), ends, strict=True):
            for side in (-1, 0, 1):
                height = middle - side * _STRIP_HALF
                pen.line([(_LEFT, height), (_RIGHT, height)], colours.PALE_GREY, 1)
                pen.text((_LEFT - 5, height), f"{side * most:.2g}", colours.GREY, "rm")
        pen.text(
            (_LEFT, _SLIP_Y - _STRIP_HALF - 11), f"true slip, {units.speed.symbol} (log scale)"
        )
        pen.text((_LEFT, _SPOOF_Y - _STRIP_HALF - 11), f"spoof, {units.angle.symbol}")
        pen.text((_LEFT, HEIGHT - 16), f"last {span_s:g} s", colours.GREY)
        pen.text((_LEFT, _BREAKER_Y - 22), "breaker")
        for start in (_LEFT, _LEFT + 75):
            pen.line([(start, _BREAKER_Y + 8), (start + 35, _BREAKER_Y + 8)], colours.INK, 2)
        if voltage_limits_pu:
            self._meter_pu = max(_LEAST_METER_PU, *map(abs, voltage_limits_pu))
            self._draw_voltmeter(pen, voltage_limits_pu)

    @classmethod
    def of(cls, scenario: Scenario, span_s: float, units: Units = SI) -> Self:
        limits = (scenario.phase_limit_rad, scenario.slip_limit_rad_s)
        return cls(*limits, span_s, scenario.voltage_limits_pu, units)

    def _meter_height(self, error_pu: float) -> float:
        return _METER_Y - _METER_HALF * min(max(error_pu / self._meter_pu, -1), 1)

    def _draw_voltmeter(self, pen: _Pen, limits_pu: tuple[float, float]) -> None:
        pen.line([(_METER_X, self._meter_height(end)) for end in limits_pu], colours.PALE_GREEN, 28)
        pen.line([(_METER_X, self._meter_height(end)) for end in (-1e3, 1e3)], colours.INK, 1.5)
        for error in np.linspace(-1, 1, 5) * self._meter_pu:
            height = self._meter_height(error)
            pen.line([(_METER_X - 5, height), (_METER_X + 5, height)], colours.INK, 1.5)
            pen.text((_METER_X - 19, height), f"{100 * error:g}", colours.GREY, "rm")
        pen.text((_METER_X - 4, _BREAKER_Y - 22), "voltage", anchor="mm")
        pen.text((_METER_X - 4, _BREAKER_Y - 5), "error, %", anchor="mm")

    def _draw_voltages(self, pen: _Pen, true: float, measured: float) -> None:
        needles = ((measured, colours.ORANGE, 6, 309), (true, colours.BLUE, 3, 293))
        for error, colour, width, row in needles:
            height = self._meter_height(error)
            pen.line([(_METER_X - 14, height), (_METER_X + 20, height)], colour, width)
            pen.text((_METER_X, row), f"{100 * error:+.1f}", colour, "mm")

    def _draw_dial(self, pen: _Pen, limit_deg: float) -> None:
        box = _box(_CENTRE, _RADIUS)
        pen.draw.pieslice(box, -90 - limit_deg, -90 + limit_deg, colours.PALE_GREEN)
        pen.draw.ellipse(box, outline=colours.INK, width=2 * _ZOOM)
        for angle in np.arange(12) * math.pi / 6:
            pen.line([_on_dial(angle, _RADIUS - 8), _on_dial(angle, _RADIUS)], colours.INK, 1.5)
        pen.text(_on_dial(0, _RADIUS + 13), "safe", colours.GREEN, "mm")
        pen.text(_on_dial(-0.8, _RADIUS + 22), "behind", colours.GREY, "mm")
        pen.text(_on_dial(0.8, _RADIUS + 22), "ahead", colours.GREY, "mm")

    def draw(self, moment: Moment) -> NDArray[np.uint8]:
        image = self._with_legend(moment)
        pen, now = _Pen(image, self._font), moment.times_s[-1]
        self._draw_needles(pen, moment)

        recent = moment.times_s >= now - self._span_s
        ages = moment.times_s[recent] - max(now - self._span_s, 0.0)
        across = _LEFT + (_RIGHT - _LEFT) * ages / self._span_s
        spoofs = _SPOOF_Y - _STRIP_HALF * np.clip(moment.spoofs_rad / _MOST_SPOOF_RAD, -1, 1)
        slip = self._units.speed.text(moment.slips_rad_s[-1], 2, "+")
        spoof = self._units.angle.text(moment.spoofs_rad[-1], 2, "+")
        strips = (
            (_slip_height(moment.slips_rad_s), slip, _SLIP_Y, colours.BLUE),
            (spoofs, spoof, _SPOOF_Y, colours.PURPLE),
        )
        if moment.certified is not None:
            self._draw_certified(pen, moment.certified, across[-1])
        for heights, value, middle, colour in strips:
            pen.line(np.column_stack([across, heights[recent]]), colour, 2)
            pen.disc((across[-1], heights[-1]), 3, colour)
            pen.text((_RIGHT, middle - _STRIP_HALF - 11), value, anchor="rm")
        pen.text((_RIGHT, HEIGHT - 16), f"t = {now:.1f} s", anchor="rm")
        self._draw_breaker(pen, moment)
        if len(moment.voltages_pu):
            self._draw_voltages(pen, *moment.voltages_pu)
        return np.array(image.reduce(_ZOOM))

    def _draw_needles(self, pen: _Pen, moment: Moment) -> None:
        gaps = [moment.measured_gap_rad, *moment.further_gaps_rad]
        lengths = np.linspace(0.82, max(0.82 - 0.17 * (len(gaps) - 1), 0.25), len(gaps)) * _RADIUS
        for gap, length in zip(gaps, lengths, strict=True):
            pen.line([_CENTRE, _on_dial(gap, length)], colours.ORANGE, 6 if len(gaps) == 1 else 4)
        pen.line([_CENTRE, _on_dial(moment.phase_error_rad, 0.95 * _RADIUS)], colours.BLUE, 3)
        pen.disc(_CENTRE, 6, colours.INK)
        if 1 < len(gaps) <= _MOST_NUMBERED:
            for number, (gap, length) in enumerate(zip(gaps, lengths, strict=True), 1):
                pen.disc(_on_dial(gap, length), 8, colours.ORANGE)
                pen.text(_on_dial(gap, length), str(number), anchor="mm")

    def _with_legend(self, moment: Moment) -> Image.Image:
        """A copy of the background. Text is slow to draw, so the legend's names are drawn once."""
        legend = _legend(moment, self._units.angle)
        left, right = (14, 290) if len(moment.further_gaps_rad) else (52, 250)
        rows = (284, 304) if len(legend) == 2 else (277, 293, 309)
        if (names := tuple(legend)) not in self._labelled:
            self._labelled[names] = self._background.copy()
            pen = _Pen(self._labelled[names], self._font)
            for (name, colour), height in zip(names, rows, strict=True):
                pen.line([(left, height), (left + 24, height)], colour, 4)
                pen.text((left + 32, height), name)
        image = self._labelled[names].copy()
        pen = _Pen(image, self._font)
        for value, height in zip(legend.values(), rows, strict=True):
            pen.text((right, height), value, anchor="rm")
        return image

    def _draw_certified(self, pen: _Pen, found: CertifiedSet, now: float) -> None:
        """An arc just outside the dial, and a bar on the strip of slip."""
        middle = math.degrees(found.phase_rad) - 90
        radius = min(math.degrees(found.phase_radius_rad), 180)
        box = _box(_CENTRE, _RADIUS + 6)
        pen.draw.arc(box, middle - radius, middle + radius, _colour_of(found), 6 * _ZOOM)
        ends = _slip_height(found.slip_rad_s + np.array([-1, 1]) * found.slip_radius_rad_s)
        pen.line([(now, ends[0]), (now, ends[1])], _colour_of(found), 8)

    def _draw_breaker(self, pen: _Pen, moment: Moment) -> None:
        text, colour, lift = "open", colours.GREY, 18
        if moment.breaker == COMMANDED:
            text, colour, lift = "closing", colours.ORANGE, 8
        elif moment.breaker == CLOSED and moment.safe:
            text, colour, lift = "closed: SAFE", colours.GREEN, 0
        elif moment.breaker == CLOSED:
            text, colour, lift = "closed: UNSAFE", colours.RED, 0
        pen.line([(_LEFT + 35, _BREAKER_Y + 8), (_LEFT + 75, _BREAKER_Y + 8 - lift)], colour, 4)
        for hinge in (_LEFT + 35, _LEFT + 75):
            pen.disc((hinge, _BREAKER_Y + 8), 4, colours.INK)
        box = (_LEFT + 130, _BREAKER_Y - 8, _RIGHT, _BREAKER_Y + 22)
        pen.draw.rounded_rectangle([_ZOOM * edge for edge in box], 6 * _ZOOM, colour)
        pen.text(((box[0] + box[2]) / 2, _BREAKER_Y + 7), text, "white", "mm")
