"""A bus model fitted to a recording that is known to be free of spoofing."""

import functools

import numpy as np
from scipy import linalg, optimize, signal

from gym_gensync.arrays import Array
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.recordings.recording import Recording

_STEP_S = 0.1
_MOST_SAMPLES = 36_000
_SETTLING_SAMPLES = 10
_LEAST_SAMPLES = 50
# The logarithms of: the frequency's random walk, its rate's size and memory, its flutter's size
# and memory, and the angle's jitter. Each has a first guess and bounds. The lower bounds keep a
# short or synthetic recording from making the model certain.
_GUESS, _LOW, _HIGH = np.log(
    [
        [5e-3, 1e-3, 1.0],
        [5e-3, 1e-4, 1.0],
        [3.0, 0.3, 60.0],
        [5e-3, 1e-4, 1.0],
        [0.3, 0.05, 3.0],
        [3e-4, 1e-5, 0.1],
    ]
).T
_UNKNOWN_ANGLE_RAD = 10.0


@functools.lru_cache(maxsize=4)
def fit_bus_model(recording: Recording, margin: float = 2.0) -> BusModel:
    """Fit the most likely model of a bus whose frequency drifts, ramps and flutters at random.

    Only six numbers and the spread of the frequency are taken from the recording, so the model
    knows nothing of any one moment in it. At most the first hour is used.

    Args:
        recording: A recording that is free of spoofing.
        margin: The factor on the fitted drift and ramps, from 0.01 to 100. It has no unit. A real
            grid's rare events lie far outside a Gaussian fit, and at 1 they are taken for spoofs.

    Returns:
        A model whose states are the angle, the drifting speed, that speed's rate, and the flutter.

    Raises:
        ValueError: If the margin is out of range.
    """
    if not 0.01 <= margin <= 100:
        raise ValueError(f"margin must be 0.01 to 100, got {margin}")
    step_s = max(_STEP_S, 1 / recording.frame_rate_hz)
    pieces, room = [], _MOST_SAMPLES
    for start, end in recording.stretches():
        times = start + step_s * np.arange(min(int((end - start) / step_s + 1e-6) + 1, room))
        if len(times) > _SETTLING_SAMPLES + 2:
            pieces.append(np.interp(times, recording.time_s, recording.angle_rad))
            room -= len(times)
    if not pieces:
        speeds = np.diff(recording.angle_rad) / np.diff(recording.time_s)
    else:
        speeds = np.concatenate([np.diff(piece) for piece in pieces]) / step_s
    speed_variance = float(np.mean(speeds**2)) + 0.1**2
    found = _GUESS
    if len(speeds) >= _LEAST_SAMPLES and pieces:
        bounds = optimize.Bounds(_LOW, _HIGH)
        found = optimize.minimize(_misfit, _GUESS, (pieces, step_s), "L-BFGS-B", bounds=bounds).x
    return _model(found + np.log([margin, margin, 1, 1, 1, 1]), speed_variance)


def _model(logarithms: Array, speed_variance: float) -> BusModel:
    """The states are the angle, the drifting speed, its rate, and the flutter."""
    walk, rate, rate_s, flutter, flutter_s, jitter = np.exp(logarithms)
    dynamics = np.diag([0, 0, -1 / rate_s, -1 / flutter_s])
    dynamics[0, 1] = dynamics[0, 3] = dynamics[1, 2] = 1
    return BusModel(
        dynamics,
        np.diag([0, walk**2, 2 * rate**2 / rate_s, 2 * flutter**2 / flutter_s]),
        np.array([1.0, 0, 0, 0]),
        np.diag([_UNKNOWN_ANGLE_RAD**2, speed_variance, rate**2, flutter**2]),
        float(jitter),
    )


def _misfit(logarithms: Array, pieces: list[Array], step_s: float) -> float:
    """Minus the mean log likelihood of the steady Kalman filter's innovations."""
    model = _model(logarithms, 1.0)
    transition, noise = model.sampled(step_s)
    # In units of the jitter, which keeps the Riccati equation well scaled.
    seen, unit = model.angle[:, None], model.jitter_std_rad**2
    covariance = linalg.solve_discrete_are(transition.T, seen, noise / unit, np.eye(1))
    variance = covariance[0, 0] + 1
    closed = transition - transition @ covariance @ seen @ seen.T / variance
    # The filter has a double zero at 1, so it runs on second differences and starts near rest.
    zeros, poles = np.poly(np.diag(transition)[2:]), np.poly(closed)
    innovations = np.concatenate(
        [signal.lfilter(zeros, poles, np.diff(piece, 2))[_SETTLING_SAMPLES:] for piece in pieces]
    )
    return float(np.log(variance * unit) + np.mean(innovations**2) / (variance * unit))
