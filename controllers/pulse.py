"""A relay's synchronizer for a real machine: raise and lower pulses, and the advance angle."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import FRESH, OWN_SPEED, SLIP_ESTIMATE
from gym_gensync.validation import Frozen, Number

from .setters import CALM_COLUMNS, RealFollower
from .steering import actions, measured_gap

_Share = Annotated[Number, Field(gt=0, le=1)]
_Amount = Annotated[Number, Field(ge=0, le=100)]
# The voltage's matcher leaves this share of its limits alone. Its pulse is all that is lacking.
_VOLTAGE_BAND = 0.3


class PulseSettings(Frozen):
    """``benchmarks/tune.py`` finds the defaults. τ stands for the machine's response time."""

    aim: _Share = 0.556
    """The slip that it aims at, as a share of the limit."""
    band: _Share = 0.157
    """It gives no pulse while the slip is within this share of the limit from its aim."""
    gain: _Amount = 0.558
    """A pulse moves the set point by this many times the slip's error."""
    shortest_s: _Amount = 0.0103
    longest_s: _Amount = 2.66
    pause_s: _Amount = 0.327
    """After a pulse it waits for this long, and for ``settling`` times τ."""
    settling: _Amount = 1.93
    top_slip: _Share = 0.934
    """It closes at a slip from 0 to this share of its limit, and next within this of 0 phase."""
    window: _Share = 0.755


class PulseSynchronizer(BatchController):
    """Industry practice on a real machine: pulses to a small positive slip, and the advance angle.

    Like a relay, it reads one PMU, and neither the set points nor the acceleration. It does not
    steer the phase, but waits for the slip to bring it round.
    """

    by_row = True

    def __init__(self, nominal: Nominal, **settings: float) -> None:
        super().__init__(nominal)
        self._real, self._settings = RealFollower(nominal, "pulse"), PulseSettings(**settings)
        self.observation_names = nominal.spaces.observation_names
        self.action_names = nominal.spaces.action_names
        # As attributes, the settings are part of what identifies the controller in its results.
        vars(self).update(self._settings)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        """The state has the signed rest of each pulse, the rest of each wait, and the calm's."""
        nominal, own, setters = self.nominal, self._settings, self._real.setters
        # It first waits for the slip's estimate to settle.
        idle = np.array([0.0, 0.0, own.pause_s, 0.0, *[0.0] * CALM_COLUMNS])
        state = np.where(starts[:, None], idle, idle if state is None else state)
        slip = observations[:, SLIP_ESTIMATE].astype(float)
        lengths = np.column_stack([self._speed_pulse(slip), self._voltage_pulse(observations)])
        responses_s = np.array([setters.speed_response_s, setters.voltage_response_s])
        pulses, waits, last = np.split(state, [2, 4], axis=1)
        begins = (waits <= 0) & (lengths != 0)
        pulses = np.where(begins, lengths, pulses)
        waits = np.where(begins, abs(lengths) + own.pause_s + own.settling * responses_s, waits)
        # A pulse that ends within a control period is a fraction of a whole action.
        period_s = nominal.control_period_s
        given = np.clip(pulses, -period_s, period_s)
        calm, last = self._real.bus_is_calm(observations, slip, last, starts)
        close = calm & self._may_close(observations, slip)
        moves = np.column_stack([actions(given[:, 0] / period_s, close), given[:, 1] / period_s])
        return moves, np.column_stack([pulses - given, waits - period_s, last])

    def _speed_pulse(self, slip: Array) -> Array:
        own, limit = self._settings, self.nominal.slip_limit_rad_s
        lacking = own.aim * limit - slip
        length = own.gain * np.abs(lacking) / self._real.setters.speed_rate_rad_s2
        length = np.sign(lacking) * np.clip(length, own.shortest_s, own.longest_s)
        return np.where(np.abs(lacking) > own.band * limit, length, 0.0)

    def _voltage_pulse(self, observations: Observations) -> Array:
        length = -self._real.voltage_excess(observations) / self._real.setters.voltage_rate_pu_s
        return np.where(self._real.voltage_is_matched(observations, _VOLTAGE_BAND), 0.0, length)

    def _may_close(self, observations: Observations, slip: Array) -> Flags:
        nominal, own = self.nominal, self._settings
        bus_speed = observations[:, OWN_SPEED] - slip
        phase = measured_gap(observations) - bus_speed * nominal.latency_s
        advanced = wrap(phase + slip * nominal.breaker_delay_s)
        in_phase = np.abs(advanced) <= own.window * nominal.phase_limit_rad
        in_slip = (slip > 0) & (slip <= own.top_slip * nominal.slip_limit_rad_s)
        checked = (observations[:, FRESH] > 0) & self._real.voltage_is_matched(observations)
        return in_phase & in_slip & checked
