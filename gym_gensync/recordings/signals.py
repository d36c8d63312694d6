"""Turn the frames of one channel into a bus's angle, from its measurements alone."""

from dataclasses import dataclass, replace

import numpy as np

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings import angles, checks, dead, flags, frequency
from gym_gensync.recordings.angles import TURNS, UNIT
from gym_gensync.recordings.channels import Channel
from gym_gensync.recordings.frames import check_rate, part_end_s
from gym_gensync.recordings.frequency import MAX_DEVIATION_HZ, Reading
from gym_gensync.recordings.held import held_angles, held_frequencies
from gym_gensync.recordings.names import is_magnitude, is_voltage, unit_in
from gym_gensync.recordings.recording import long_gap_s, typical_step_s
from gym_gensync.recordings.rows import Rows
from gym_gensync.recordings.tables.table import Table

# The columns of the rows that a `SignalReader` works on. The last two hold NaN if they are unknown.
_VALUE, _FLAGS, _FREQUENCY, _MAGNITUDE = range(4)
# What IEEE C37.118.2 sends in place of a whole number that is absent.
_ABSENT = -32768
KEEPABLE = ("marked", "invalid", "unsynchronized", "held", "collapsed", "noise")


@dataclass
class SignalReader:
    """Reads one channel in three steps: `arrange`, `measured`, and `signal` once they are in order.

    Attributes:
        table: The file.
        channel: Its chosen columns.
        unit: The unit that the user gave.
        nominal_hz: The nominal frequency that the user gave or the file states.
        keep: The kinds of frame, from KEEPABLE, that are not to be left out.
        part_s: The start and the end of the part to read. What is dead or held, and the units, are
            judged from the whole file.
        origin: What the angle was made from. This and the rest are known once `signal` has run.
        seen_hz: The nominal frequency that the file's frequencies show, if any.
        breaks_s: The last frame before each time that the line was dead for less than a gap.
        doubts: What the user should be warned of.
    """

    table: Table
    channel: Channel
    unit: str | None
    nominal_hz: float | None
    keep: set[str]
    part_s: tuple[float, float | None]

    def __post_init__(self) -> None:
        self.label = self.table.labels(self.channel.columns)
        self._name = self.table.names[self.channel.columns[0]]
        self._readings: list[Reading] = []
        self._is_frequency, self.origin = False, "as real and imaginary parts"
        self.seen_hz: float | None = None
        self.doubts: list[str] = []

    def arrange(self, rows: Rows) -> Rows:
        """From the signal, the frequency, the magnitude and the flags, as far as they exist."""
        channel, columns = self.channel, iter(rows.values.T)
        values = np.full((4, len(rows)), np.nan)
        values[_VALUE] = next(columns)
        if channel.kind == "phasor":
            real, imaginary = rows.values[:, 0], next(columns)
            values[_VALUE] = np.arctan2(imaginary, real)
            values[_MAGNITUDE] = np.hypot(real, imaginary)
        if channel.frequency_column is not None:
            values[_FREQUENCY] = next(columns)
        if channel.magnitude_column is not None:
            values[_MAGNITUDE] = dead.as_magnitude(next(columns))
        values[_FLAGS] = np.bitwise_or.reduce([column.astype(int) for column in columns] or [0])

        # A dead line's frequency is noise, and must have no say in how the column is read.
        unflagged = values[_FLAGS] == 0
        sound = values[:, unflagged & ~dead.collapsed(values[_MAGNITUDE], unflagged, False)]
        sound = sound if np.isfinite(sound[_VALUE]).any() else values
        self._is_frequency = self._holds_frequency(sound)
        place = _VALUE if self._is_frequency else _FREQUENCY
        for series in (values[place], sound[place]):
            series[series == _ABSENT] = np.nan
        if self._is_frequency and np.isfinite(sound[place]).any():
            given = (self._name, self.unit, self.nominal_hz, self.label)
            self._readings = [frequency.only_reading(sound[place], *given)]
        elif channel.frequency_column is not None:
            name = self.table.names[channel.frequency_column]
            self._readings = frequency.readings(sound[place], name, None, self.nominal_hz)
        return replace(rows, values=values.T)

    def measured(self, rows: Rows) -> Rows:
        """Leave out the frames that are empty, flagged or filled with zeros."""
        where = self.table.labels(self.channel.flag_columns)
        for kind, code, what in (
            ("marked", flags.MARKED, "marked as missing"),
            ("invalid", flags.INVALID, "flagged as invalid"),
            ("unsynchronized", flags.UNSYNCHRONIZED, "flagged as out of step with UTC"),
        ):
            flagged = rows.values[:, _FLAGS].astype(int) & code > 0
            # A frequency needs no absolute time.
            if kind not in self.keep and not (self._is_frequency and kind == "unsynchronized"):
                rows = rows.without(flagged, f"frames {what} in {where}")
        rows = rows.keep(np.isfinite(rows.values[:, _VALUE]), f"a value in {self.label}")
        if "collapsed" not in self.keep or self.channel.kind == "phasor":
            rows = rows.without(rows.values[:, _MAGNITUDE] <= 0, "frames of zero magnitude")
        if self._readings and self._readings[0].absolute:
            zeros = rows.values[:, _VALUE] == 0
            zeros &= self._is_frequency | (rows.values[:, _FREQUENCY] == 0)
            rows = rows.without(zeros, "frames filled with zeros")
        return rows

    def signal(self, rows: Rows) -> tuple[Rows, Array]:
        """The frames that are neither held nor dead, and their angle, unwrapped and checked."""
        return self._from_frequency(rows) if self._is_frequency else self._from_angle(rows)

    def _holds_frequency(self, values: Array) -> bool:
        kind, unit = self.channel.kind, self.unit
        if kind in ("unknown", "other"):
            if unit is not None:
                return unit not in TURNS
            # Beside a frequency that it does not follow, it may be an angle that stays near 60°.
            apart = np.mean(np.abs(values[_VALUE] - values[_FREQUENCY]) > 0.1) > 0.5
            return frequency.stays_near_nominal(values[_VALUE]) and not (
                apart or is_voltage(self._name)
            )
        if unit is not None and (unit in TURNS) == (kind == "frequency"):
            raise ValueError(f"{UNIT} {unit} does not fit the {kind} in {self.label}; leave it out")
        return kind == "frequency"

    def _from_frequency(self, rows: Rows) -> tuple[Rows, Array]:
        reading = self._readings[0]
        self.origin, self.seen_hz = f"integrated from {reading.origin}", reading.nominal_hz
        rows, dead_s = self._without_held_or_collapsed(rows, held_frequencies(rows.values[:, 0]))
        deviation_hz = reading.deviation_hz(rows.values[:, _VALUE])
        rows, joined = self._in_stretches(rows, dead_s, deviation_hz)
        what = f"{self.label}, as {reading.origin}"
        self.doubts += checks.check_frequency(rows, deviation_hz, joined, what)
        return rows, angles.integrate(rows.time_s, deviation_hz)

    def _from_angle(self, rows: Rows) -> tuple[Rows, Array]:
        live = ~self._collapsed(rows, np.ones(len(rows), dtype=bool))
        turn = self._turn(rows.take(live) if 1 < live.sum() < len(rows) else rows)
        if turn is None:
            return self._from_frequency_beside(rows)
        to_rad, (angle, _, _, magnitude) = 2 * np.pi / turn, rows.values.T
        if "noise" not in self.keep and dead.is_all_noise(rows.time_s, angle * to_rad, live):
            known = magnitude[np.isfinite(magnitude)]
            raise ValueError(
                f"from line {rows.lines[0]} to the end, {self.label} is noise, as on a dead line"
                + (f"; the magnitude is about {np.median(known):.3g}" if known.size else "")
            )
        reading = self._agreeing_reading(rows, angle * to_rad)
        held = held_angles(rows.time_s, angle, turn, magnitude, _deviation_hz(rows, reading))
        rows, dead_s = self._without_held_or_collapsed(rows, held)

        angle_rad = rows.values[:, _VALUE] * to_rad
        noise = dead.noise(rows.time_s, angle_rad) & ("noise" not in self.keep)
        checks.refuse_fillers(rows, angle_rad, self.label)
        if noise.any():
            self.doubts.append(
                f"line {rows.lines[noise][0]}: {self.label} is noise, as on a dead line, and "
                f"{noise.sum():,} frames were left out"
            )
            dead_s, angle_rad = np.append(dead_s, rows.time_s[noise]), angle_rad[~noise]
            rows = rows.without(noise, "frames whose angle is noise")
        deviation_hz = _deviation_hz(rows, reading)
        rows, joined = self._in_stretches(rows, dead_s, deviation_hz)
        angle_rad = angles.unwrap(rows.time_s, angle_rad, deviation_hz)
        self.doubts += checks.check_angle(rows, angle_rad, deviation_hz, joined, self.label)
        return rows, angle_rad

    def _turn(self, rows: Rows) -> float | None:
        """A full turn in the angle's unit, or None if the frequency is to be read in its place."""
        if self.channel.kind == "phasor":
            return 2 * np.pi
        deviations_hz = [_deviation_hz(rows, reading) for reading in self._readings]
        stated = self.unit, (named if (named := unit_in(self._name)) in TURNS else None)
        if settled := angles.settle_unit(rows, *stated, deviations_hz, self.label):
            unit, self.origin = settled
            return TURNS[unit]
        if self.channel.tentative and len(self._readings) == 1:
            return None
        if self.channel.kind == "other" or is_magnitude(self._name):
            raise ValueError(f"{self.label} is named as neither an angle nor a frequency in Hz")
        units = "deg or rad" + ", or hz, mhz or pu for a frequency" * (self.channel.kind != "angle")
        raise ValueError(
            f"{self.label} states no unit, and its values fit both degrees and radians; "
            f"pass {UNIT} with {units}"
            if named != "pu"
            else f"{self.label} is per unit; if it is a frequency, pass {UNIT} with pu"
        )

    def _from_frequency_beside(self, rows: Rows) -> tuple[Rows, Array]:
        assert self.channel.frequency_column is not None
        rows = rows.noting(f"Passed over: {self.label}, which shows no unit of an angle")
        self.label, self._is_frequency = self.table.label(self.channel.frequency_column), True
        rows.values[:, _VALUE] = rows.values[:, _FREQUENCY]
        return self._from_frequency(self.measured(rows))

    def _agreeing_reading(self, rows: Rows, angle_rad: Array) -> Reading | None:
        """The way to read the frequency that the angle bears out."""
        found = self._readings
        if len(found) > 1:
            single, agreeing = angles.single_steps(rows.time_s), []
            for reading in found:
                deviation_hz = _deviation_hz(rows, reading)
                unwrapped = angles.unwrap(rows.time_s, angle_rad, deviation_hz)
                if not checks.contradiction(rows, unwrapped, deviation_hz, single, ""):
                    agreeing.append(reading)
            found = agreeing or found
        nominals = {reading.nominal_hz for reading in found}
        self.seen_hz = nominals.pop() if len(nominals) == 1 else None
        return found[0] if found else None

    def _collapsed(self, rows: Rows, trusted: Flags) -> Flags:
        column = self.channel.magnitude_column
        per_unit = unit_in(self._name if column is None else self.table.names[column]) == "pu"
        low = dead.collapsed(rows.values[:, _MAGNITUDE], trusted, per_unit)
        return low & ("collapsed" not in self.keep)

    def _without_held_or_collapsed(self, rows: Rows, held: Flags) -> tuple[Rows, Array]:
        """The rest of the chosen part, and the times of the collapsed frames and the pauses."""
        held = held & ("held" not in self.keep)
        low, start_s = self._collapsed(rows, ~held), self.part_s[0]
        dead_s = np.append(rows.time_s[low], np.interp(self.table.pauses, rows.lines, rows.time_s))
        end_s = part_end_s(rows.time_s[-1], *self.part_s)
        # The first stamp may have been rounded to the millisecond.
        inside = (rows.time_s > start_s - 1e-3) & (rows.time_s < end_s + 1e-3)
        rows = rows.without(~inside, f"frames outside the part from {start_s:g} to {end_s:g} s")
        held, low = held[inside], low[inside]
        live = rows.without(low, "frames whose voltage has collapsed")
        return live.without(held[~low], "frames held from the frame before"), dead_s

    def _in_stretches(self, rows: Rows, dead_s: Array, deviation_hz: Array) -> tuple[Rows, Flags]:
        """The rows that are left, timed from zero, and which steps lie within a stretch."""
        check_rate(rate_hz := 1 / typical_step_s(rows.time_s))
        self.doubts += dead.pickup(rows.values[:, _MAGNITUDE], deviation_hz)
        short = np.diff(rows.time_s) <= long_gap_s(rate_hz)
        tripped = np.diff(np.searchsorted(np.sort(dead_s), rows.time_s)) > 0
        rows = replace(rows, time_s=rows.time_s - rows.time_s[0])
        self.breaks_s = tuple(rows.time_s[:-1][short & tripped].tolist())
        return rows, short & ~tripped


def _deviation_hz(rows: Rows, reading: Reading | None) -> Array:
    """The file's frequency from nominal, NaN where it is unknown or beyond belief."""
    if reading is None:
        return np.full(len(rows), np.nan)
    deviation_hz = reading.deviation_hz(rows.values[:, _FREQUENCY])
    deviation_hz[np.abs(deviation_hz) > MAX_DEVIATION_HZ] = np.nan
    return deviation_hz
