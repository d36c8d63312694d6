"""Loading a Stable-Baselines3 zip with the algorithm that saved it. That runs the code in it."""

import base64
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

from gym_gensync.policies.discovery import import_from_beside, module_names

NEEDS_EXTRA = "needs Stable-Baselines3: pip install 'gym-gensync[train]'"

# A zip does not name its algorithm. Each is known by words that stand in the keys of its data, in
# its policy's module or in the names of its weights. The first whose words are all there wins.
_MARKS = {
    "ARS": ("n_delta",),
    "TQC": ("top_quantiles_to_drop_per_net",),
    "CrossQ": ("target_entropy", "policy_delay"),
    "SAC": ("target_entropy",),
    "TD3": ("policy_delay",),
    "QRDQN": ("exploration_fraction", "quantile_net"),
    "DQN": ("exploration_fraction",),
    "TRPO": ("cg_max_steps",),
    "RecurrentPPO": ("lstm_actor",),
    "MaskablePPO": ("clip_range", "sb3_contrib.common.maskable"),
    "PPO": ("clip_range",),
    "A2C": ("vf_coef",),
}


def load_sb3(path: Path | io.IOBase, **arguments: Any) -> Any:
    """Load a model. Modules that it needs, such as a feature extractor's, may lie beside it."""
    # The bytes are read once, in case a training run replaces the file meanwhile.
    if isinstance(path, io.IOBase):
        path.seek(0)
        content = io.BytesIO(path.read())
    else:
        content = io.BytesIO(Path(path).read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            stored, weights = json.loads(archive.read("data")), archive.read("policy.pth")
    except Exception:  # Damage can raise nearly anything.
        raise ValueError(f"{path} is not a Stable-Baselines3 model, or is damaged") from None
    parts = [part for part in stored.values() if isinstance(part, dict)]
    pickles = b"".join(base64.b64decode(part.get(":serialized:", "")) for part in parts)
    if not isinstance(path, io.IOBase):
        at_hand = module_names(Path(path).parent) | module_names(Path.cwd())
        if any(os.fsencode(name) in pickles for name in at_hand):
            import_from_beside(Path(path))
    name = _algorithm_name(
        stored, weights + " ".join(str(part.get("__module__")) for part in parts).encode()
    )
    if name is None:
        raise ValueError(f"{path} was saved by no algorithm of Stable-Baselines3 or sb3-contrib")
    try:
        import sb3_contrib
        import stable_baselines3
    except ImportError:
        raise ValueError(f"{path} {NEEDS_EXTRA}") from None
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    return algorithm.load(content, device="cpu", **arguments)


def _algorithm_name(stored: dict[str, Any], names: bytes) -> str | None:
    for name, marks in _MARKS.items():
        if all(mark in stored or mark.encode() in names for mark in marks):
            plain = stored.get("policy_delay") == 1 and stored.get("target_noise_clip") == 0
            return "DDPG" if name == "TD3" and plain else name
    return None
