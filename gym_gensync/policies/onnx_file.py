"""An ONNX file as a function of observations. It holds a graph of operators, and no code."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Observations
from gym_gensync.control.base import Controller
from gym_gensync.network import MOST_BYTES
from gym_gensync.policies.as_trained import Wrapped
from gym_gensync.policies.function import load_function
from gym_gensync.task.nominal import Nominal

_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_MOST_STATE_ENTRIES = 100_000
_TOO_LARGE = f"it is over {MOST_BYTES // 10**6} MB, with its weights"


class OnnxPolicy:
    """The first input is the observation. Any others are the state, which starts as zeros."""

    def __init__(self, content: bytes) -> None:
        import onnxruntime

        # As an array, it is part of what identifies the controller in its results.
        self.content = np.frombuffer(content, np.uint8)
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = settings.inter_op_num_threads = 1
        settings.log_severity_level = 4
        self._session = onnxruntime.InferenceSession(content, settings, ["CPUExecutionProvider"])
        self._inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if not (self._inputs and outputs):
            raise ValueError("it needs an input and an output")
        self.is_recurrent = len(self._inputs) > 1
        self._check_inputs(outputs)
        last = self._inputs[0].shape[-1]
        self.input_width = last if isinstance(last, int) else None
        names = [output.name for output in outputs]
        named = [name for name in names if name.lower() in ("action", "actions")]
        self._outputs = names if self.is_recurrent else (named or names)[:1]

    def __reduce__(self) -> tuple[Any, ...]:
        return OnnxPolicy, (self.content.tobytes(),)

    def _check_inputs(self, outputs: list[Any]) -> None:
        observation, *states = self._inputs
        for each in self._inputs:
            if each.type not in _FLOATS:
                raise ValueError(f"its input {each.name!r} is {each.type}, and not of floats")
        if not observation.shape:
            raise ValueError(f"its input {observation.name!r} is one number, and no observation")
        if len(observation.shape) > 1 and _sizes(observation, 1)[0] != 1:
            raise ValueError(
                f"its input {observation.name!r} has shape {observation.shape}: export it with a "
                "first axis that is dynamic, or of size 1"
            )
        if states and len(outputs) != len(self._inputs):
            raise ValueError(
                f"it has the inputs {[each.name for each in self._inputs]} and the outputs "
                f"{[each.name for each in outputs]}. After the observation an input must be a "
                "state, whose next value is the output in the same place"
            )
        for state, output in zip(states, outputs[1:], strict=False):
            if sum(not isinstance(size, int) for size in state.shape) > 1:
                raise ValueError(
                    f"its state {state.name!r} may only be dynamic in the batch's axis"
                )
            if np.prod(_sizes(state, 1), dtype=float) > _MOST_STATE_ENTRIES:
                raise ValueError(
                    f"its state {state.name!r} has over {_MOST_STATE_ENTRIES:,} entries"
                )
            if state.type != output.type or _sizes(state, 1) != _sizes(output, 1, state):
                raise ValueError(
                    f"its input {state.name!r} of shape {state.shape} is no state: the output in "
                    f"its place, {output.name!r}, is {output.type} of shape {output.shape}"
                )

    def __call__(self, observations: Observations, state: Any = None) -> Any:
        first, *others = self._inputs
        if state is None:
            rows = len(observations) if observations.ndim > 1 else 1
            state = [np.zeros(_sizes(each, rows), _FLOATS[each.type]) for each in others]
        values = (observations.astype(_FLOATS[first.type]), *state)
        given = {each.name: value for each, value in zip(self._inputs, values, strict=True)}
        actions, *state = self._session.run(self._outputs, given)
        return (actions, state) if self.is_recurrent else actions


def _sizes(part: Any, rows: int, like: Any = None) -> list[int]:
    """An input's or an output's shape. An unknown size is that of ``like``, or else ``rows``."""
    usual = _sizes(like, rows) if like and len(like.shape) == len(part.shape) else None
    return [
        size if isinstance(size, int) else usual[axis] if usual else rows
        for axis, size in enumerate(part.shape)
    ]


def _tensors_beside(part: Any) -> Iterator[Any]:
    """Those that lie in another file, wherever in this part of a model they are named."""
    if getattr(part, "external_data", None):
        yield part
    for field, value in part.ListFields():
        if field.message_type:
            for each in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors_beside(each)


def _whole_model(path: Path) -> bytes:
    """The checked model in one piece. Its weights may lie in files beside it, as torch's do."""
    import onnx
    from onnx.external_data_helper import ExternalDataInfo, load_external_data_for_model

    if (size := path.stat().st_size) > MOST_BYTES:
        raise ValueError(_TOO_LARGE)
    model = onnx.load_model_from_string(path.read_bytes())
    if not model.graph.output:
        raise ValueError("it holds no graph")
    for stored in map(ExternalDataInfo, _tensors_beside(model)):
        file = path.parent / stored.location
        if path.parent.resolve() not in file.resolve().parents:
            raise ValueError(f"its weights in {stored.location} lie outside its folder")
        size += stored.length or (file.stat().st_size if file.is_file() else 0)
        if size > MOST_BYTES:
            raise ValueError(_TOO_LARGE)
    load_external_data_for_model(model, str(path.parent))
    for left in _tensors_beside(model):
        raise ValueError(f"its sparse weights {left.name!r} must lie in the file itself")
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def load_onnx(
    nominal: Nominal, path: Path, wrapped: Wrapped | None = None, **options: Any
) -> Controller:
    try:
        return load_function(nominal, OnnxPolicy(_whole_model(path)), wrapped, **options)
    except ImportError as error:
        raise ValueError(f"{path} needs {error.name}: pip install 'gym-gensync[onnx]'") from None
    except Exception as error:  # Each of protobuf, onnx and onnxruntime has its own kinds.
        cause = " ".join(str(error).split())[:500]
        raise ValueError(f"{path} is not a usable ONNX policy: {cause}") from None
