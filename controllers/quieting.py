"""How ``certified`` brings a real machine to rest, so that its history proves it will stay so."""

from typing import Any, NamedTuple

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip, double
from gym_gensync.task.nominal import Nominal

from .gains import Steering
from .setters import Panel, RealFollower, speed_action


class Quieting(NamedTuple):
    """``benchmarks/tune.py`` finds these."""

    slowness_s: float = 0.528
    """With fixed gains, a quicker machine would chatter. Its acceleration is lagged by the rest."""
    settling_s: float = 1.08
    """About how long the governor takes to forget what it was fed."""
    phase_share: float = 0.359
    """The machine is left to coast if it will then be within this share of the phase limit."""
    slip_share: float = 0.211
    """The same for the slip's limit."""
    leaving: float = 1.85
    """It is steered again once it is so many times as far out."""
    band_share: float = 0.073
    """Meanwhile its set point is kept within this share of the deadband."""


QUIET_COLUMNS = 2


class Quieter:
    """The settings by which the speed's setter is worked."""

    def __init__(self, real: RealFollower) -> None:
        self.real, self.settings = real, Quieting()

    @property
    def numbers(self) -> tuple[float, ...]:
        """The settings, with ``slowness_s`` cut to the lag that this machine needs."""
        own, real = self.settings, self.real
        lag_s = (
            0.0 if real.is_designed else max(own.slowness_s - real.setters.speed_response_s, 0.0)
        )
        return (lag_s, *own[1:])


@equation
def quiet_speed(
    nominal: Nominal,
    panel: Panel,
    gains: Steering,
    own: Quieting,
    row: Observations,
    phase: float,
    slip: float,
    to_close: bool,
    kept: Array,
) -> Any:
    """Steer this phase to zero. Where that is in order ``to_close``, coast the last stretch.

    It keeps the smoothed acceleration, and whether it is coasting.
    """
    weight = panel.period_s / (panel.period_s + own.slowness_s)
    smoothed = kept[0] + weight * (double(row[panel.acceleration]) - kept[0])
    ahead_s = own.settling_s * (1 - kept[1])
    later_slip = slip + smoothed * ahead_s
    reached = phase + (slip + later_slip) / 2 * ahead_s
    far = max(
        abs(reached) / (own.phase_share * nominal.phase_limit_rad),
        abs(later_slip) / (own.slip_share * nominal.slip_limit_rad_s),
    )
    coasts = to_close and far <= (own.leaving if kept[1] else 1.0)
    kept[0], kept[1] = smoothed, coasts
    if not coasts:
        return speed_action(panel, gains, row, phase, slip, smoothed)
    # With no deadband, this leaves the set point still.
    gap, band = double(row[panel.speed_gap]), panel.deadband_rad_s
    beyond = clip(gap - clip(gap, -own.band_share * band, own.band_share * band), -band, band)
    return -beyond / (panel.period_s * panel.speed_rate_rad_s2)
