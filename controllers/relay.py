"""A synchronizer that takes the settings of a relay's manual, in the manual's units."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.engine.episode import SAME_TIME_S
from gym_gensync.sensors.observation import FRESH, OBSERVATION_NAMES, SLIP_ESTIMATE
from gym_gensync.task.nominal import Nominal
from gym_gensync.units import DEG, HZ, PCT
from gym_gensync.validation import Frozen, Number, Positive, Range, Sizes

from .matcher import go_on
from .setters import REAL_ACTIONS, SETTLING_S
from .steering import actions, gap_now

_Seconds = Annotated[Number, Field(ge=0, le=1e6)]
_VOLTAGE_GAP = len(OBSERVATION_NAMES)
_TREND_S = 0.5
"""A reading's trend is its lead over its own mean of about this time.

With four times as long, a diesel's turn at the edge of its deadband is seen too late, and it hunts.
"""


class RelaySettings(Frozen):
    """The options of the controller ``relay``, which ``make_controller`` takes as keywords.

    Every difference is the machine's value less the bus's. A default that names no relay is
    assumed.
    """

    slip_hz: Range = (0.02, 0.06)
    """The lowest and the highest slip at which it closes, in Hz. Outside this window it pulses the
    speed toward the window's middle. A positive slip makes the machine give power as it joins.
    """
    voltage_pct: Range = (1.0, 4.0)
    """The lowest and the highest voltage difference at which it closes, in percent. Outside this
    window it pulses the voltage toward the window's middle.
    """
    target_deg: Annotated[Number, Field(ge=-180, le=180)] = 0.0
    """The angle at which the contacts are to meet, in degrees."""
    late_deg: Annotated[Number, Field(ge=0, le=90)] = 0.5
    """How far past the best step it still closes, in degrees. Beyond that it waits for the next
    turn.
    """
    breaker_ms: Annotated[Number, Field(ge=0, le=10_000)] = 80.0
    """The time that it allows the breaker, in milliseconds. It commands early by the angle that the
    slip covers in this time. The default is that of ABB's RED650.
    """
    speed_pulse_s: Sizes = (0.1, 1.0)
    """The shortest and the longest pulse to the speed's set point, in seconds."""
    speed_interval_s: _Seconds = 5.0
    """The time from the start of one such pulse to the start of the next, in seconds."""
    speed_rate_hz_s: Positive = 0.12
    """The rate of the speed's setter, in Hz/s. A pulse is as long as this rate would take to the
    middle of the window, so a higher value is gentler. The default suits the shipped machines.
    """
    voltage_pulse_s: Sizes = (0.1, 1.0)
    """The shortest and the longest pulse to the voltage's set point, in seconds."""
    voltage_interval_s: _Seconds = 2.0
    """The time from the start of one such pulse to the start of the next, in seconds."""
    voltage_rate_pct_s: Positive = 1.0
    """The rate of the voltage's setter, in percent a second, which sizes its pulses likewise."""
    coast_s: _Seconds = 30.0
    """A pulse waits while the slip or the voltage would drift into its window within this time, in
    seconds. With 0 it never waits, and a quick governor with a deadband then hunts for ever.
    """
    stall_hz: Annotated[Number, Field(ge=0)] = 0.01
    """The slip below which the angle counts as stalled, in Hz. It can matter only if the window of
    slip reaches below it.
    """
    kick_s: _Seconds = 0.2
    """The pulse that follows a whole interval with the angle stalled, in seconds. It raises the
    speed, unless most of the window is negative. With 0 there is no kick.
    """
    dwell_s: _Seconds = 2.0
    """How long the slip and the voltage must have been in their windows before it closes, in
    seconds. The default is that of ABB's RED650.
    """
    timeout_s: _Seconds = 600.0
    """The time after which it gives up, and begins no pulse or closure, in seconds. The default is
    that of ABB's RED650.
    """

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        for name in ("slip_hz", "voltage_pct"):
            if (window := getattr(self, name))[0] == window[1]:
                raise ValueError(f"{name} must be a window (lowest, highest), got {window[0]:g}")
        longest = {
            "speed": max(*self.speed_pulse_s, self.kick_s),
            "voltage": self.voltage_pulse_s[1],
        }
        for name, length_s in longest.items():
            if length_s > getattr(self, f"{name}_interval_s"):
                raise ValueError(f"a pulse of {length_s:g} s does not fit into {name}_interval_s")
        return self


class RelaySynchronizer(BatchController):
    """An automatic synchronizer as a manual describes it, for a real machine.

    This is ``relay``. It pulses the speed and the voltage until both are in their windows, waits
    for the slip to bring the angle round, and commands the breaker at the step that puts the
    contact nearest to the target. Nothing is designed for the machine: it does what its settings
    say. Of the design data it uses only the step and the PMU's latency.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        **settings: Any fields of ``RelaySettings``, such as ``slip_hz=(0.02, 0.06)``.

    Raises:
        ValueError: If the follower is not a real machine, or a setting is unknown or out of range.
    """

    stops_at_contact = True
    """True, since it is a synchronizer and does not load the machine."""
    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal, **settings: Any) -> None:
        super().__init__(nominal)
        nominal.require_setters("relay moves a real machine's set points")
        self.observation_names = (*OBSERVATION_NAMES, "voltage_gap_pu")
        self.action_names = REAL_ACTIONS
        self._settings = own = RelaySettings(**settings)
        # Each of these has the speed's value and then the voltage's.
        self._low, self._high = np.transpose([own.slip_hz, own.voltage_pct])
        self._shortest_s, self._longest_s = np.transpose([own.speed_pulse_s, own.voltage_pulse_s])
        self._rates = np.array([own.speed_rate_hz_s, own.voltage_rate_pct_s])
        self._intervals_s = np.array([own.speed_interval_s, own.voltage_interval_s])
        # As attributes, these identify the controller in its results.
        vars(self).update(own)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        """Go on with any pulse, begin one that is due, and close at the right step.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: What the last call returned, of shape (n, 9), or None at first. For the speed and
                the voltage it holds the time left of a pulse and of an interval, and the recent
                mean. Then come the times that the episode, the stay in both windows and any stall
                have lasted.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions for the speed, the breaker and the voltage, of shape (n, 3), and the next
                state.
        """
        own, period_s = self._settings, self.nominal.control_period_s
        state = np.where(starts[:, None], 0.0, np.zeros(9) if state is None else state)
        pulses, waits, means, times_s = np.split(state, [2, 4, 6], axis=1)
        age_s, matched_s, stalled_s = times_s.T + SAME_TIME_S
        slip, voltage = observations[:, [SLIP_ESTIMATE, _VOLTAGE_GAP]].T.astype(float)
        read = np.column_stack([HZ.of(slip), PCT.of(voltage)])
        # It only measures until the slip's estimate has settled.
        works = (age_s >= SETTLING_S) & (age_s < own.timeout_s)
        means = np.where(works[:, None], means + (read - means) / (1 + _TREND_S / period_s), read)

        asked_s = self._pulses_s(read, (read - means) / _TREND_S, stalled_s) * works[:, None]
        rest_s = self._intervals_s - abs(asked_s) - SAME_TIME_S
        moves, pulses, waits = go_on(0.0, rest_s, period_s, asked_s, pulses, waits)

        is_matched = works & ((self._low <= read) & (read <= self._high)).all(axis=1)
        close = is_matched & (matched_s >= own.dwell_s) & (observations[:, FRESH] > 0)
        close &= self._is_the_step(observations, slip)
        goes_on = [np.ones_like(works), is_matched, abs(read[:, 0]) < own.stall_hz]
        times_s = (times_s + period_s) * np.transpose(goes_on)
        chosen = np.column_stack([actions(moves[:, 0], close), moves[:, 1]])
        return chosen, np.column_stack([pulses, waits, means, times_s])

    def _pulses_s(self, read: Array, trends: Array, stalled_s: Array) -> Array:
        """The signed length of each pulse that is called for."""
        own, middle = self._settings, (self._low + self._high) / 2
        side, outside = np.sign(middle - read), np.maximum(self._low - read, read - self._high)
        lengths_s = np.clip(abs(middle - read) / self._rates, self._shortest_s, self._longest_s)
        asked_s = side * lengths_s * (outside > np.maximum(side * trends * own.coast_s, 0))
        kicks = (outside[:, 0] <= 0) & (stalled_s >= own.speed_interval_s)
        asked_s[kicks, 0] = own.kick_s if middle[0] >= 0 else -own.kick_s
        return np.asarray(asked_s)

    def _is_the_step(self, observations: Observations, slip: Array) -> Flags:
        """Whether a command now would put the contact nearer to the target than any other."""
        nominal, own = self.nominal, self._settings
        angle = gap_now(nominal, observations, slip)
        beyond = wrap(angle + slip * own.breaker_ms / 1000 - DEG.to_base(own.target_deg))
        half_step, late = abs(slip) * nominal.control_period_s / 2, DEG.to_base(own.late_deg)
        beyond = np.where(slip < 0, -beyond, beyond)
        return (-half_step <= beyond) & (beyond <= half_step + late)
