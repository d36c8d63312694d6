"""``make_controller``: from a name, a file or an object to something with ``predict``."""

import inspect
from collections.abc import Callable
from typing import Any, cast

from gym_gensync.control.base import Controller
from gym_gensync.control.isolation import Snapshot, call_any, is_sb3, is_sb3_model, is_torch_module
from gym_gensync.engine.batch import Batch
from gym_gensync.envs.lookup import changes_values, find_scenario, layers_of
from gym_gensync.envs.spaces import action_space, observation_box
from gym_gensync.policies.as_trained import Wrapped
from gym_gensync.policies.calling import parameters_of, refuse_masks
from gym_gensync.policies.discovery import own_imports
from gym_gensync.policies.fmu.controller import FmuController
from gym_gensync.policies.function import load_function
from gym_gensync.policies.policy import load_policy
from gym_gensync.policies.sb3_model import NormalisedModel, Sb3Controller, load_model
from gym_gensync.policies.specs import ControllerSpec, Source, find_source
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import UnknownArgument, unknown

_OBSERVATIONS = ("observations", "observation", "obs")


def make_controller(controller: ControllerSpec, env: Any, /, **options: Any) -> Controller:
    """Build a controller for an env, from a name, a file, a class, a function or a model.

    ``controller`` can be any of these:

    - An installed name, such as ``"robust"``. ``gensync list`` shows them all.
    - ``"file.py:Name"``, for a class or a function in a Python file.
    - The path of a policy's ``.npz`` or ``.onnx`` file, or of a Stable-Baselines3 (SB3) ``.zip``.
    - The path of a co-simulation FMU, a ``.fmu``. docs/synchronizers.md has its signals.
    - A class or a function that builds a controller. It is given the design data, a ``Nominal``, if
      its first parameter is required or is named ``nominal``.
    - A function from observations to actions, or a torch module. Name a function's first parameter
      ``observations``, or it is first tried as one that builds a controller.
    - An SB3 model. It is treated as its zip is, and so gets the filter, shield and normalisation
      that it was trained behind. If ``env`` has wrappers that change its observations or actions,
      those are taken to be the model's own, and nothing is added.
    - Any other object with a ``predict`` method, which is returned as it is.

    **Loading a zip, an FMU or a Python file runs the code in it**, so take those only from people
    you trust. An ``.npz`` or an ``.onnx`` file runs none.

    Args:
        controller: What to build, in one of the forms above. Options can follow any name or path,
            as in ``"robust(threshold=0.99)"``.
        env: A single or vector env, wrapped or not, or just a ``Scenario``. The controller is given
            only its design data. The oracle alone reads the env's truth, and so needs a single env
            or a native vector env.
        **options: Keywords for the controller's constructor, which take precedence over any that
            follow its name. A function, a torch module or an ONNX file takes ``filter`` and
            ``shield``, which say what it was trained behind. It is given one observation at a
            time, unless ``batched=True`` vouches that it keeps the rows of a batch apart. An SB3
            model takes ``vec_normalize``, the file of its statistics, and its filter's options. An
            FMU takes its parameters, ``signals`` and ``substeps``.

    Returns:
        A controller, whose ``predict`` takes one observation or a batch.

    Raises:
        ValueError: If the name or an option is unknown, or if the controller does not suit the env.
        FileNotFoundError: If a file that is named does not exist.
    """
    scenario, batch = find_scenario(env)
    nominal = Nominal.of(scenario)
    if is_sb3_model(controller) and _is_changed(env, nominal):
        return build_for(find_source(controller), nominal, batch, options)
    return controller_for(controller, nominal, batch, options)


def controller_for(
    controller: ControllerSpec, nominal: Nominal, batch: Batch | None, options: dict[str, Any]
) -> Controller:
    """The same for an env that has no wrappers."""
    if is_sb3_model(controller):
        adapted: Any = load_model(nominal, controller, **options)
        return cast(Controller, controller if adapted.adds_nothing else adapted)
    with own_imports():
        return build_for(find_source(controller), nominal, batch, options)


def _is_changed(env: Any, nominal: Nominal) -> bool:
    if isinstance(env, Scenario):
        return False
    ours = {"observation": observation_box(nominal.spaces), "action": action_space(nominal.spaces)}
    for name, box in ours.items():
        if getattr(env, f"single_{name}_space", getattr(env, f"{name}_space")) != box:
            return True
    return any(
        is_sb3(layer, "vec_env", "VecNormalize") or changes_values(layer)
        for layer in layers_of(env)
    )


def build_for(
    source: Source,
    nominal: Nominal,
    batch: Batch | None,
    options: dict[str, Any],
    wrapped: Wrapped | None = None,
) -> Controller:
    options = source.options | options
    if source.model is not None:
        options["path"] = source.model
        if wrapped is not None and source.factory not in (load_policy, FmuController):
            options["wrapped"] = wrapped
    if getattr(source.factory, "reads_truth", False):
        if batch is None:
            raise ValueError("the oracle needs a single env or a native vector env to read")
        options["truth"] = batch.truth
    return _build_either(source.factory, nominal, options, wrapped)


def build_as_trained(
    source: Source, nominal: Nominal, batch: Batch, wrapped: Wrapped | None
) -> Controller:
    """Build a controller to be scored. An SB3 model gets what it was trained behind."""
    built = build_for(source, nominal, batch, {}, wrapped)
    if is_sb3_model(built) or is_sb3(built, "policies", "BasePolicy"):
        built = load_model(nominal, built, wrapped=wrapped)
    return without_mask(built)


def without_mask(controller: Controller) -> Controller:
    """Refuse it if it needs an action mask. Our adapters hide a model's ``predict``."""
    is_adapter = isinstance(controller, Sb3Controller | NormalisedModel)
    refuse_masks(cast(Any, controller).model.predict if is_adapter else controller.predict)
    return controller


def _build_either(
    given: Callable[..., Any], nominal: Nominal, options: dict[str, Any], wrapped: Wrapped | None
) -> Controller:
    """From what builds a controller or a policy, or from a policy: a function of observations.

    The name of its first parameter tells which it is. If not, it is tried as each in that order.
    """
    name = getattr(given, "__name__", "the controller")

    def as_policy() -> Controller:
        return load_function(nominal, Snapshot(given).copy(), wrapped, lambda: given, **options)

    def as_factory() -> Controller:
        built = _build(given, name, nominal, options)
        if callable(getattr(built, "predict", None)):
            return cast(Controller, built)
        if not callable(built):
            raise ValueError(f"{name} is no controller: it has no predict method")

        def afresh() -> Any:
            call_any(built, "close")
            return _build(given, name, nominal, options)

        return load_function(nominal, built, wrapped, afresh)

    # A torch module and compiled code take observations.
    parameters = None if is_torch_module(given) else parameters_of(given)
    first = "obs" if parameters is None else next((own.name for own in parameters), None)
    if isinstance(given, type) or first in (None, "nominal", *options):
        return as_factory()
    if first in _OBSERVATIONS:
        return as_policy()
    try:
        return as_factory()
    except Exception as error:
        failure = f"{type(error).__name__}: {error}"
        try:
            return as_policy()
        except ValueError as refusal:
            raise ValueError(
                f"{name} builds no controller from the design data ({failure}), and is no policy "
                f"either: {refusal}"
            ) from error


def _build(
    factory: Callable[..., Any], name: str, nominal: Nominal, options: dict[str, Any]
) -> Any:
    """Call the factory, with ``nominal`` if its first parameter is required or has that name."""
    parameters = list(inspect.signature(factory).parameters.values())
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        for option in options.keys() - {parameter.name for parameter in parameters}:
            known = [parameter.name for parameter in parameters[1:]]
            raise UnknownArgument(f"{name}: {unknown('option', option, known or ['no options'])}")
    first = parameters[0] if parameters else None
    wants_nominal = (
        first is not None
        and first.name not in options
        and first.kind != first.VAR_KEYWORD
        and (first.name == "nominal" or first.default is first.empty)
    )
    return factory(*[nominal] * wants_nominal, **options)
