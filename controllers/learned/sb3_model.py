"""A Stable-Baselines3 zip as a controller. Loading one runs the code in it."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.filters import FILTERS, make_filter
from gym_gensync.filters.base import Filter
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import GAP_COS, GAP_SIN

NEEDS_EXTRA = "needs Stable-Baselines3: pip install 'gym-gensync[train]'"

# What only this algorithm stores. The first match wins.
_MARKS = {
    "top_quantiles_to_drop_per_net": "TQC",
    "target_entropy": "SAC",
    "policy_delay": "TD3",
    "cg_max_steps": "TRPO",
    "lstm_actor": "RecurrentPPO",
    "clip_range": "PPO",
    "vf_coef": "A2C",
}


def load_sb3(path: Path, **arguments: Any) -> Any:
    """Load a model with the algorithm that saved it."""
    try:
        with zipfile.ZipFile(path) as archive:
            stored, weights = json.loads(archive.read("data")), archive.read("policy.pth")
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a Stable-Baselines3 model") from None
    marked = (name for mark, name in _MARKS.items() if mark in stored or mark.encode() in weights)
    name = next(marked, None)
    if name is None:
        raise ValueError(f"{path} was saved by none of {', '.join(_MARKS.values())}")
    try:
        import sb3_contrib
        import stable_baselines3
    except ImportError:
        raise ValueError(f"{path} {NEEDS_EXTRA}") from None
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    return algorithm.load(path, device="cpu", **arguments)


def filter_of(model: Any, nominal: Nominal) -> tuple[str, Filter]:
    """The filter that a model was trained on. Each gives observations of another length."""
    shapes = (model.observation_space.shape, model.action_space.shape)
    for kind in FILTERS:
        candidate = make_filter(kind, nominal)
        if shapes == ((len(candidate.names),), (len(nominal.spaces.action_names),)):
            return kind, candidate
    raise ValueError(
        f"the model was trained on another env: its observation has shape {shapes[0]} and its "
        f"action {shapes[1]}, where ours have ({len(nominal.spaces.observation)},) and "
        f"({len(nominal.spaces.action_names)},)"
    )


class Sb3Controller(BatchController):
    """A model with the filter and the ``VecNormalize`` statistics that it was trained on."""

    def __init__(self, nominal: Nominal, model: Any, normaliser: Any = None) -> None:
        super().__init__(nominal)
        self.observation_names = nominal.spaces.observation_names
        self.action_names = nominal.spaces.action_names
        self.model, self._normaliser = model, normaliser
        _, self._filter = filter_of(model, nominal)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Any, Any]:
        filter_state, memory = state or (None, None)
        inputs, filter_state = self._filter.update(observations, filter_state, starts)
        if self._normaliser is not None:
            inputs = self._normaliser.normalize_obs(inputs)
        actions, memory = self.model.predict(inputs, memory, starts, deterministic=True)
        if not np.isfinite(actions).all():
            raise ValueError("the model's action is not finite")
        return actions, (filter_state, memory)


def _was_normalised(model: Any) -> bool:
    """A zip does not say. But it keeps the last observation, whose sine and cosine show it."""
    if model._last_original_obs is None or model._last_obs is None:
        return False
    radius = np.hypot(model._last_obs[:, GAP_SIN], model._last_obs[:, GAP_COS])
    return not np.allclose(radius, 1.0)


def load_model(nominal: Nominal, path: Path, vec_normalize: str | None = None) -> Sb3Controller:
    """``vec_normalize`` names saved statistics. By default they are looked for beside the zip."""
    model = load_sb3(path)
    if vec_normalize is not None:
        return Sb3Controller(nominal, model, pickle.loads(Path(vec_normalize).read_bytes()))
    filter_of(model, nominal)
    if not _was_normalised(model):
        return Sb3Controller(nominal, model)
    found = [
        file
        for pattern in ("*.pkl", "*/*.pkl")
        for file in path.parent.glob(pattern)
        if "normalize" in file.name.lower() or file.stem == path.stem
    ]
    if len(found) != 1:
        raise ValueError(
            f"{path} was trained under VecNormalize, and {len(found)} files of statistics lie "
            f"beside it: name one, as in \"{path}(vec_normalize='stats.pkl')\""
        )
    return Sb3Controller(nominal, model, pickle.loads(found[0].read_bytes()))
