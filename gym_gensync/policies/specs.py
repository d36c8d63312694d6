"""What a name, a path, a class or an object means as a controller."""

import ast
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gym_gensync.control.base import BatchController, Controller
from gym_gensync.control.isolation import Snapshot
from gym_gensync.policies.discovery import CONTROLLERS, installed, load_from_file
from gym_gensync.policies.fmu.controller import FmuController
from gym_gensync.policies.onnx_file import load_onnx
from gym_gensync.policies.policy import Policy, load_policy
from gym_gensync.policies.sb3_model import load_model
from gym_gensync.text import existing_file
from gym_gensync.validation import unknown

ControllerSpec = str | os.PathLike[str] | io.IOBase | Controller | Callable[..., Any]

_LOADERS: dict[str, Callable[..., Any]] = {".onnx": load_onnx, ".fmu": FmuController}
_OPTIONS_START = re.compile(r"\(\s*\w+\s*=")


class Source(NamedTuple):
    """Where a controller comes from."""

    factory: Callable[..., Any]
    options: dict[str, Any]
    """Those that were written after its name."""
    file: Path | None = None
    """The file that was named, if any."""
    model: Path | io.IOBase | None = None
    """The stored policy or model, which the factory takes as ``path``."""
    is_object: bool = False
    """Whether the factory only hands over what the user built."""


@dataclass(frozen=True)
class Configured:
    """A controller with further options, which take precedence over those in its name."""

    controller: Any
    options: dict[str, Any]


def is_object(controller: object) -> bool:
    """Whether it is a controller already, rather than a way to build one."""
    return hasattr(controller, "predict") and not isinstance(controller, type)


def is_self_contained(controller: ControllerSpec) -> bool:
    """Whether it is known to take the env as it is, as all of our own controllers do."""
    if isinstance(controller, str | os.PathLike):
        name, _ = _split_options(os.fspath(controller))
        is_name = name in installed(CONTROLLERS) and (
            isinstance(controller, str) or not _stored_file(name)
        )
        return is_name or name.lower().endswith((".npz", ".fmu"))
    return issubclass(
        controller if isinstance(controller, type) else type(controller), BatchController
    )


def is_shipped(controller: object) -> bool:
    """Whether it is a reference controller or a stored network, and so runs no code of a user's."""
    kind = type(controller)
    return kind is Policy or kind.__module__.startswith("gym_gensync.controllers.")


def find_source(controller: ControllerSpec | Configured) -> Source:
    if isinstance(controller, Configured):
        found = find_source(controller.controller)
        return found._replace(options=found.options | controller.options)
    if is_object(controller):
        return Source(lambda: controller, {}, is_object=True)
    if isinstance(controller, io.IOBase):
        return Source(load_model, {}, model=controller)
    if not isinstance(controller, str | os.PathLike):
        if not callable(controller):
            raise ValueError(f"{controller!r} is no controller: it has no predict method")
        return Source(controller, {})
    name, options = _split_options(os.fspath(controller))
    file = _stored_file(name)
    if name in installed(CONTROLLERS) and (file is None or isinstance(controller, str)):
        if file is not None:
            warnings.warn(
                f"{name!r} is the installed controller of that name: for your file, write "
                f"'./{file}'",
                stacklevel=1,
            )
        return Source(installed(CONTROLLERS)[name].load(), options)
    path, _, attribute = name.rpartition(":")
    if file is None and path.endswith(".py"):
        found = find_source(Snapshot(load_from_file(path, attribute)).copy())
        return found._replace(options=options, file=existing_file(path))
    suffix = Path(name).suffix.lower()
    if file is None and suffix == ".py":
        raise ValueError(f"name the class or the function in {name}, as in {name}:MyController")
    if loader := _LOADERS.get(suffix):
        file = existing_file(name)
        return Source(loader, options, file, file)
    if file is None and suffix not in (".npz", ".zip"):
        known = unknown("controller", name, installed(CONTROLLERS))
        raise ValueError(f"{known} (a file must be FILE.py:Name, or an .npz, .onnx, .zip or .fmu)")
    file = existing_file(file or name)
    return Source(load_policy if file.suffix.lower() == ".npz" else load_model, options, file, file)


def _stored_file(name: str) -> Path | None:
    """The archive at this path or, as Stable-Baselines3 allows, at it with ``.zip`` added."""
    paths = (os.path.expanduser(name + ending) for ending in ("", ".zip"))  # noqa: PTH111
    # Unlike ``Path``, these take any text without raising.
    archives = (path for path in paths if os.path.isfile(path) and zipfile.is_zipfile(path))  # noqa: PTH113
    return next(map(Path, archives), None)


def _split_options(text: str) -> tuple[str, dict[str, Any]]:
    """A path can have brackets of its own, so the options are the first that run to the end."""
    starts = [match.start() for match in _OPTIONS_START.finditer(text)]
    if not (starts and text.endswith(")")) or _stored_file(text):
        return text, {}
    for start in starts:
        try:
            call: Any = ast.parse(f"f{text[start:]}", mode="eval").body
            if isinstance(call.func, ast.Name):
                return text[:start], {k.arg: ast.literal_eval(k.value) for k in call.keywords}
        except (SyntaxError, ValueError, AttributeError):
            continue
    raise ValueError(f"cannot read the options in {text!r}: write NAME(key=value)")
