"""``make_controller``: from a name, a file or an object to something with ``predict``."""

import ast
import inspect
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gym_gensync.control.base import Controller
from gym_gensync.control.discovery import (
    CONTROLLERS,
    LEARNING,
    installed,
    load_entry,
    load_from_file,
)
from gym_gensync.engine.batch import Batch
from gym_gensync.envs.adapter import find_scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.text import existing_file
from gym_gensync.validation import unknown

ControllerSpec = str | os.PathLike[str] | Controller | Callable[..., Controller]

_WITH_OPTIONS = re.compile(r"(.+?)\((\s*\w+\s*=.*)\)")


def make_controller(controller: ControllerSpec, env: Any, /, **options: Any) -> Controller:
    """Build a controller for a single or vector env, wrapped or not.

    Args:
        controller: An installed name such as ``"robust"``, ``"file.py:Class"``, a policy's
            ``.npz``, an SB3 ``.zip``, or a class. Options can follow any text, as in
            ``"robust(threshold=0.99)"``. Loading a zip or a Python file runs the code in it.
        env: Only its nominal parameters are passed on. The oracle alone reads its truth.
        **options: For the controller's constructor.
    """
    scenario, batch = find_scenario(env)
    return build_for(controller, Nominal.of(scenario), batch, options)


def build_for(
    controller: ControllerSpec, nominal: Nominal, batch: Batch | None, options: dict[str, Any]
) -> Controller:
    factory, written = _find_factory(controller)
    if getattr(factory, "reads_truth", False):
        if batch is None:
            raise ValueError("the oracle needs a single env or a native vector env to read")
        options = options | {"truth": batch.truth}
    return _build(factory, nominal, written | options)


def source_file(controller: ControllerSpec, built: Controller) -> Path | None:
    """The file whose content is the controller: the one named, or that of its class."""
    if isinstance(controller, str | os.PathLike):
        name, _ = _split_options(os.fspath(controller))
        for path in (Path(name), Path(name.rpartition(":")[0])):
            if name not in installed(CONTROLLERS) and path.is_file():
                return path
    file = getattr(sys.modules.get(type(built).__module__), "__file__", None)
    return Path(file) if file and Path(file).is_file() else None


def _find_factory(controller: ControllerSpec) -> tuple[Callable[..., Any], dict[str, Any]]:
    """What builds the controller, and the options written after its name."""
    if not isinstance(controller, str | os.PathLike):
        if isinstance(controller, type) or not hasattr(controller, "predict"):
            if not callable(controller):
                raise ValueError(f"{controller!r} is no controller: it has no predict method")
            return controller, {}
        return lambda: controller, {}
    name, options = _split_options(os.fspath(controller))
    if name in installed(CONTROLLERS):
        return load_entry(installed(CONTROLLERS)[name]), options
    path, _, attribute = name.rpartition(":")
    if path.endswith(".py"):
        return load_from_file(path, attribute), options
    suffix = Path(name).suffix.lower()
    if suffix == ".py":
        raise ValueError(f"name the class in {name}, as in {name}:MyController")
    if suffix not in (".npz", ".zip"):
        known = unknown("controller", name, installed(CONTROLLERS))
        raise ValueError(f"{known} (a file must be FILE.py:Class, FILE.npz or FILE.zip)")
    file = existing_file(name)
    return load_entry(installed(LEARNING)[suffix[1:]]), {"path": file} | options


def _split_options(text: str) -> tuple[str, dict[str, Any]]:
    if not (match := _WITH_OPTIONS.fullmatch(text)):
        return text, {}
    try:
        call: Any = ast.parse(f"f({match[2]})", mode="eval").body
        return match[1], {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError):
        raise ValueError(f"cannot read the options in {text!r}: write NAME(key=value)") from None


def _build(factory: Callable[..., Any], nominal: Nominal, options: dict[str, Any]) -> Controller:
    """Call the factory, with ``nominal`` if its first parameter is required or has that name."""
    name = getattr(factory, "__name__", "the controller")
    parameters = list(inspect.signature(factory).parameters.values())
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        for option in options.keys() - {parameter.name for parameter in parameters}:
            known = [parameter.name for parameter in parameters[1:]]
            raise ValueError(f"{name}: {unknown('option', option, known or ['no options'])}")
    first = parameters[0] if parameters else None
    wants_nominal = (
        first is not None
        and first.name not in options
        and first.kind != first.VAR_KEYWORD
        and (first.name == "nominal" or first.default is first.empty)
    )
    built: Controller = factory(*[nominal] * wants_nominal, **options)
    if not callable(getattr(built, "predict", None)):
        raise ValueError(f"{name} is no controller: it has no predict method")
    return built
