"""What identifies a controller in its results: its code, its options and its weights."""

import functools
import hashlib
import logging
import math
import re
import sys
import types
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gym_gensync.control.isolation import is_sb3, is_sb3_model, is_torch_module, parts_of
from gym_gensync.engine.batch import Batch
from gym_gensync.filters.base import Filter
from gym_gensync.policies.specs import Source
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.text import file_digest

# Arrays in these are derived from the scenario or belong to an env.
_NO_WEIGHTS = (
    *(Nominal, Filter, Certifier, Batch, np.ndarray),
    *(gymnasium.Env, gymnasium.vector.VectorEnv, gymnasium.Space),
)
# Results get published, so an option with such a name is left out of them.
_SECRET = re.compile(r"key|token|secret|passw", re.IGNORECASE)
_CODE = (type, types.ModuleType, types.FunctionType, types.MethodType, logging.Logger)


def identify(source: Source, built: object) -> dict[str, Any]:
    """The digests of the controller's file and of its arrays, and its options."""
    module = getattr(getattr(built, "users_function", type(built)), "__module__", "")
    class_file = getattr(sys.modules.get(module), "__file__", None)
    options = {
        name: value
        for name, value in getattr(built, "__dict__", {}).items()
        if not name.startswith("_") and isinstance(value, bool | int | float | str | np.generic)
    }
    if isinstance(source.factory, functools.partial):
        options |= source.factory.keywords
    return {
        "source_sha256": file_digest(source.file or (Path(class_file) if class_file else None)),
        "weights_sha256": _weights_digest(built),
        "options": {
            name: as_json(value)
            for name, value in (options | source.options).items()
            if not (isinstance(value, str) and _SECRET.search(name))
        },
    }


def as_json(value: Any) -> Any:
    """An object stands as its type, since its ``repr`` may hold an address."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [as_json(part) for part in value]
    if isinstance(value, dict):
        return {str(name): as_json(part) for name, part in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, bool | int | float | str | None) else type(value).__name__


def _weights_digest(built: object) -> str | None:
    """Of every array and tensor that the controller holds, however deep. None if it has none."""
    digest, found, torch = hashlib.sha256(), False, sys.modules.get("torch")
    for part in parts_of(built, _parts_of):
        if torch and isinstance(part, torch.Tensor):
            dense = part.dequantize() if part.is_quantized else part.to_dense()
            part = dense.detach().cpu().double().numpy()
        if isinstance(part, np.ndarray) and part.dtype.kind in "fiub":
            digest.update(part.tobytes())
            found = True
    return digest.hexdigest() if found else None


def _parts_of(whole: Any) -> list[Any]:
    if isinstance(whole, types.MethodType) and is_torch_module(whole.__self__):
        return [whole.__self__]
    if is_sb3_model(whole):
        return [whole.policy]
    if is_torch_module(whole):
        return list(whole.state_dict().values())
    if isinstance(whole, list | tuple | dict):
        return list(whole.values() if isinstance(whole, dict) else whole)
    if is_sb3(whole, "vec_env", "VecEnv"):
        return [vars(whole).get("obs_rms")]
    fields = getattr(whole, "__dict__", None)
    if isinstance(whole, _NO_WEIGHTS + _CODE) or not isinstance(fields, dict):
        return []
    is_decorated_function = "__wrapped__" in fields
    return [] if is_decorated_function else list(fields.values())
