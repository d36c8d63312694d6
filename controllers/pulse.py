"""A relay's synchronizer for a real machine: raise and lower pulses, and the advance angle."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gym_gensync.arrays import Array, Flags, Observations, carried
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.maths import double, wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import FRESH, SLIP_ESTIMATE
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import Frozen, Number

from .matcher import DESIGNED, Matcher, designed_matcher, go_on, speed_pulse_s
from .setters import (
    CALM_COLUMNS,
    REAL_ACTIONS,
    VOLTAGE_SHARE,
    Panel,
    RealFollower,
    voltage_excess,
    voltage_is_within,
    watch_bus,
)
from .steering import as_batch, design_in, gap_now_in

_Share = Annotated[Number, Field(gt=0, le=1)]
_Amount = Annotated[Number, Field(ge=0, le=100)]
# The voltage's matcher leaves this share of its limits alone. Its pulse is all that is lacking.
_VOLTAGE_BAND = 0.3
_PULSE, _VOLTAGE_PULSE, _WAIT, _VOLTAGE_WAIT, _BEFORE, _BUS = range(6)
_COLUMNS = _BUS + CALM_COLUMNS


class PulseSettings(Frozen):
    """The options of the controller ``pulse``, which ``make_controller`` takes as keywords.

    The slip is the follower's speed minus the bus's. ``benchmarks/tune.py`` finds the defaults.
    Unless they are given, ``gain``, ``damping``, ``longest_s`` and ``settling`` are designed for
    the machine, and have their defaults only with ``steering="fixed"``.
    """

    aim: _Share = 0.556
    """The positive slip that the controller aims at, as a share of the slip limit."""
    band: _Share = 0.157
    """How far the slip may be from ``aim`` with no pulse, as a share of the slip limit."""
    gain: _Amount = 0.558
    """How far a pulse moves the speed's set point, as a multiple of the slip's error.

    It has no unit. The error is the slip's distance from ``aim``.
    """
    damping: _Amount = 0.0
    """How far a pulse moves it back, as a multiple of the slip's change since the last pulse.

    It has no unit. It calms a governor that rings.
    """
    shortest_s: _Amount = 0.0103
    """The length of the shortest pulse to the speed's set point, in seconds."""
    longest_s: _Amount = 2.66
    """The length of the longest pulse to the speed's set point, in seconds."""
    pause_s: _Amount = 0.327
    """The fixed part of the wait after each pulse, in seconds. ``settling`` gives the rest.

    The controller also waits this long before its first pulse to the speed's set point.
    """
    settling: _Amount = 1.93
    """The further wait after each pulse, as a multiple of the machine's response time.

    It has no unit. The response time is that of the speed or of the voltage, whichever was pulsed.
    """
    top_slip: _Share = 0.934
    """The highest slip at which the controller closes, as a share of the slip limit.

    The slip must also be positive, so that the follower gives power as it joins the bus.
    """
    window: _Share = 0.755
    """The largest phase gap at which the controller closes, as a share of the phase limit.

    The gap is the one that it predicts for the instant at which the contacts meet.
    """


class PulseSynchronizer(BatchController):
    """Works a real machine as a relay does, with raise and lower pulses.

    This is ``pulse``, which is industry practice on a real machine. It pulses the speed's set point
    toward a small positive slip, and the voltage's toward the middle of its limits, and waits after
    each pulse. It does not steer the phase, but waits for the slip to bring it round. It then
    commands the breaker early by the advance angle, which is how far the phase moves while the
    breaker closes.

    Like a relay, it reads one PMU, and neither the set points nor the acceleration.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        steering: ``"designed"`` to size the pulses and the waits for the machine at hand, or
            ``"fixed"`` for the defaults.
        **settings: Any fields of ``PulseSettings``. ``aim``, ``band``, ``gain`` and ``damping``
            size the pulses, ``shortest_s`` and ``longest_s`` limit their length, ``pause_s`` and
            ``settling`` set the wait after each, and ``top_slip`` and ``window`` say when to close.

    Raises:
        ValueError: If the follower is not a real machine, or a setting is unknown or out of range.
    """

    stops_at_contact = True
    """True, since it is a synchronizer and does not load the machine."""
    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal, steering: str = "designed", **settings: float) -> None:
        super().__init__(nominal)
        self._real = RealFollower(nominal, "pulse", steering)
        own = PulseSettings(**settings)
        fields = dict(own, response_s=self._real.setters.speed_response_s)
        self._matcher = Matcher(*(float(fields[name]) for name in Matcher._fields))
        free: tuple[str, ...] = ()
        if site := self._real.site:
            free = tuple(name for name in DESIGNED if name not in settings)
            self._matcher = designed_matcher(site, self._matcher, free)
        self._window = float(own.window)
        self._voltage_settling_s = own.settling * self._real.setters.voltage_response_s
        self.observation_names = nominal.spaces.observation_names
        self.action_names = REAL_ACTIONS
        # As attributes, these identify the controller in its results, whatever the machine.
        vars(self).update(
            {name: value for name, value in own if name not in free}, steering=steering
        )

    def __getattr__(self, name: str) -> float:
        if name not in DESIGNED:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return float(getattr(self._matcher, name))

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        """Go on with any pulse or wait, begin a pulse that is due, and close when in phase.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: What the last call returned, of shape (n, 7), or None at first. It holds the
                signed time left of the speed's and the voltage's pulses and the time left of their
                waits, in seconds, the slip at the last pulse, in rad/s, and two numbers that tell
                whether the bus is calm.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions for the speed, the breaker and the voltage, of shape (n, 3), and the next
                state.
        """
        given = as_batch(observations, self.observation_names)
        last, starts = carried(state, starts, (len(given), _COLUMNS))
        kept, chosen = last.copy(), np.empty((len(given), len(REAL_ACTIONS)))
        numbers = self._real.panel[:], self._matcher[:], self._window, self._voltage_settling_s
        _work_relay(self.nominal.packed, *numbers, given, starts, kept, chosen)
        return chosen, kept


@entry_point
def _work_relay(
    packed: Array,
    panel_numbers: tuple[Any, ...],
    matcher_numbers: tuple[float, ...],
    window: float,
    voltage_settling_s: float,
    observations: Observations,
    starts: Flags,
    state: Array,
    actions: Array,
) -> None:
    nominal, panel, own = design_in(packed), Panel(*panel_numbers), Matcher(*matcher_numbers)
    limit, period_s = nominal.slip_limit_rad_s, panel.period_s
    for number in range(len(actions)):
        row, kept, action = observations[number], state[number], actions[number]
        slip = double(row[SLIP_ESTIMATE])
        if starts[number]:  # It first waits for the slip's estimate to settle.
            kept[_PULSE] = kept[_VOLTAGE_PULSE] = kept[_VOLTAGE_WAIT] = 0.0
            kept[_WAIT], kept[_BEFORE] = own.pause_s, slip
        asked_s = speed_pulse_s(own, limit, panel.speed_rate_rad_s2, slip, kept[_BEFORE])
        if kept[_WAIT] <= 0 and asked_s != 0:
            kept[_BEFORE] = slip
        action[0], kept[_PULSE], kept[_WAIT] = go_on(
            own.pause_s, own.settling * own.response_s, period_s, asked_s, kept[_PULSE], kept[_WAIT]
        )
        asked_s = -voltage_excess(panel, row) / panel.voltage_rate_pu_s
        asked_s = 0.0 if voltage_is_within(panel, row, _VOLTAGE_BAND) else asked_s
        left_s = kept[_VOLTAGE_PULSE], kept[_VOLTAGE_WAIT]
        action[2], kept[_VOLTAGE_PULSE], kept[_VOLTAGE_WAIT] = go_on(
            own.pause_s, voltage_settling_s, period_s, asked_s, *left_s
        )
        calm, kept[_BUS], kept[_BUS + 1] = watch_bus(panel, row, slip, kept[_BUS:], starts[number])
        advanced = wrap(gap_now_in(nominal, row, slip) + slip * nominal.breaker_delay_s)
        in_step = (
            abs(advanced) <= window * nominal.phase_limit_rad and 0 < slip <= own.top_slip * limit
        )
        is_checked = calm and row[FRESH] > 0 and voltage_is_within(panel, row, VOLTAGE_SHARE)
        action[1] = 1.0 if in_step and is_checked else -1.0
