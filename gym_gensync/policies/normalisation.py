"""Whether a model was trained under ``VecNormalize``, and with which statistics.

A zip says neither. But it keeps the last observations that the model saw, and in physical units
their sine and cosine lie on the unit circle. Only the right statistics put them back there.
"""

import contextlib
import pickle
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from gym_gensync.arrays import Array, Observations
from gym_gensync.control.isolation import is_sb3
from gym_gensync.sensors.observation import GAP_COS, GAP_SIN
from gym_gensync.text import existing_file

_ROUNDING = 1e-5
_GAP = [GAP_SIN, GAP_COS]
_OR_WRAP = "or rebuild the normalisation with evaluate(wrappers=…)"


def _gaps(observations: Any) -> Array:
    """The first sine and cosine of each row, which in a stack of frames are the oldest's."""
    return np.asarray(observations, float).reshape(len(observations), -1)[:, _GAP]


def _on_circle(gaps: Array, tolerance: float = _ROUNDING) -> bool:
    # A stack of frames is padded with zeros at first.
    radius = np.hypot(*gaps.T)
    return bool(len(gaps) and (np.minimum(radius, np.abs(radius - 1.0)) < tolerance).all())


def shows_change(observations: Any, tolerance: float = _ROUNDING) -> bool:
    """Whether these are known not to start with the env's own sine and cosine."""
    if not isinstance(observations, np.ndarray) or observations[0].size < len(_GAP):
        return False
    return not _on_circle(_gaps(observations), tolerance)


@dataclass(frozen=True)
class Statistics:
    """What ``VecNormalize`` had learned at one moment."""

    mean: Array
    variance: Array
    count: float
    epsilon: float
    clip: float

    @classmethod
    def of(cls, normaliser: Any) -> Self:
        moments = normaliser.obs_rms
        if isinstance(moments, dict):
            raise ValueError(f"the model's observation is a dictionary: pass its zip, {_OR_WRAP}")
        mean, variance = moments.mean.copy(), moments.var.copy()
        return cls(mean, variance, moments.count, normaliser.epsilon, normaliser.clip_obs)

    def normalize_obs(self, observations: Observations) -> Observations:
        scaled = (observations - self.mean) / np.sqrt(self.variance + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)

    def before(self, batch: Observations) -> Self:
        """The statistics as they were until this batch was added to them."""
        added, earlier = len(batch), max(self.count - len(batch), 1e-9)
        mean = (self.count * self.mean - added * batch.mean(axis=0).astype(float)) / earlier
        shift = (batch.mean(axis=0) - mean) ** 2 * earlier * added / self.count
        squares = self.count * self.variance - added * batch.var(axis=0).astype(float) - shift
        return type(self)(mean, np.abs(squares) / earlier, earlier, self.epsilon, self.clip)

    def gave(self, normalised: Observations) -> bool:
        """Whether these statistics turned observations in physical units into those."""
        restored = normalised * np.sqrt(self.variance + self.epsilon) + self.mean
        unclipped = (np.abs(_gaps(normalised)) < self.clip).all(axis=1)
        return _on_circle(_gaps(restored)[unclipped])


def last_observations(model: Any) -> tuple[Any, Any]:
    """What the model saw last, and the same before ``VecNormalize`` if it was under one."""
    seen, original = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    # An off-policy algorithm keeps an "original" observation even with no VecNormalize.
    if hasattr(model, "replay_buffer") and shows_change(original):
        return seen, None
    return seen, original


def find_statistics(model: Any, path: Path | None, named: str | None) -> Statistics | None:
    """The statistics to score a model with, or None if its observations were not normalised.

    Args:
        model: A model with its training env, or one that was loaded without it.
        path: Its zip, beside which the statistics are looked for.
        named: A file of statistics to use instead.
    """
    seen, original = last_observations(model)
    live = getattr(model, "_vec_normalize_env", None)
    if named is not None:
        return _checked(model, _load(existing_file(named)), named)
    if live is not None:
        if live.norm_obs and model.num_timesteps and Statistics.of(live).count < 1:
            raise ValueError("the model's VecNormalize is new: load its own with VecNormalize.load")
        return Statistics.of(live) if live.norm_obs else None
    # ``set_env`` forgets the last observation, and leaves an on-policy model's original one.
    forgot = seen is None and not hasattr(model, "replay_buffer")
    if original is None or not (forgot or shows_change(seen)):
        if not hasattr(model, "policy"):
            _warn("a bare policy does not show whether it was normalised: pass its model")
        elif seen is None and path is not None and _candidates(path):
            _warn(f"{path} does not show that it was normalised, so no statistics are used")
        return None
    if path is None:
        raise ValueError(
            "the model was trained under VecNormalize, but no longer has it: pass the path of its "
            f"zip, give it that env again, {_OR_WRAP}"
        )
    for file in _candidates(path):
        with contextlib.suppress(Exception):  # Not every such file holds statistics.
            if _belongs_to(model, normaliser := _load(file)):
                return Statistics.of(normaliser)
    raise ValueError(
        f"{path} was trained under VecNormalize, and no file beside it holds the statistics of "
        f"this very checkpoint: name one, as in \"{path}(vec_normalize='stats.pkl')\", {_OR_WRAP}"
    )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _candidates(path: Path) -> list[Path]:
    """Files that may hold statistics. Those whose names share the zip's numbers come first."""
    files = (file for pattern in ("*.pkl", "*/*.pkl") for file in sorted(path.parent.glob(pattern)))
    likely = [file for file in files if "normali" in file.name.lower() or file.stem == path.stem]
    numbers = re.findall(r"\d+", path.stem)
    return sorted(likely, key=lambda file: re.findall(r"\d+", file.stem) != numbers)


def _load(file: Path) -> Any:
    try:
        normaliser = pickle.loads(file.read_bytes())
    except (pickle.UnpicklingError, EOFError):
        normaliser = None
    if not is_sb3(normaliser, "vec_env", "VecNormalize"):
        raise ValueError(f"{file} is not a saved VecNormalize")
    return normaliser


def _belongs_to(model: Any, normaliser: Any) -> bool:
    """A callback saves in the middle of a step, when the statistics are one batch ahead."""
    seen, statistics = model._last_obs, Statistics.of(normaliser)
    latest = vars(normaliser).get("old_obs")
    return statistics.gave(seen) or (latest is not None and statistics.before(latest).gave(seen))


def _checked(model: Any, normaliser: Any, name: str) -> Statistics | None:
    """Named statistics. They may be from later in the model's run, but not from another one."""
    seen = model._last_obs
    foreign = ValueError(f"{name} holds the statistics of another run or checkpoint than the model")
    if seen is not None and shows_change(seen) != normaliser.norm_obs:
        raise foreign
    if not normaliser.norm_obs:
        return None
    statistics = Statistics.of(normaliser)
    if statistics.mean.shape != model.observation_space.shape:
        raise foreign
    if seen is not None and not _belongs_to(model, normaliser):
        # Until the checkpoint, they had counted its steps and one reset.
        if statistics.count < model.num_timesteps + model.n_envs + 1:
            raise foreign
        _warn(f"{name} was not saved with this checkpoint, which is scored with it all the same")
    return statistics
