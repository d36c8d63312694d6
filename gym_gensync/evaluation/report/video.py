"""An episode's trace as an animated GIF."""

import io
import math

from PIL import Image

from gym_gensync.evaluation.trace import Trace
from gym_gensync.rendering.synchroscope import Moment, Synchroscope
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.units import SI, Units

MOST_FRAMES = 600
_FRAME_S, _LAST_FRAME_S = 0.1, 2.5


def trace_frames(trace: Trace, scenario: Scenario, units: Units = SI) -> list[Image.Image]:
    """Ten frames a second of real time. An episode of over a minute is sped up to fit."""
    series, gaps, certified = trace.series, trace.readings(scenario)[0], trace.certified(scenario)
    steps = len(gaps)
    stride = max(round(_FRAME_S / scenario.control_period_s), math.ceil(steps / MOST_FRAMES), 1)
    scope, names = Synchroscope.of(scenario, 15.0, units), ("voltage_error_pu", "voltage_gap_pu")
    frames = []
    for step in [*range(0, steps - 1, stride), steps - 1]:
        history = (series[name][: step + 1] for name in ("time_s", "slip_rad_s", "spoof_rad"))
        now = (series["phase_error_rad"][step], gaps[step, 0], series["breaker_state"][step])
        several = (gaps[step, 1:], certified and certified.row(step))
        voltages = [series[name][step] for name in names if scenario.voltage_limits_pu]
        moment = Moment._make([*history, *now, trace.verdict["is_success"], *several, voltages])
        frames.append(Image.fromarray(scope.draw(moment)))
    return frames


def gif(frames: list[Image.Image]) -> bytes:
    content = io.BytesIO()
    first, *rest = (frame.quantize(64, Image.Quantize.MAXCOVERAGE) for frame in frames)
    durations = [1000 * _FRAME_S] * len(rest) + [1000 * _LAST_FRAME_S]
    first.save(content, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return content.getvalue()
