import copy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import Scenario, make_controller

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")
node, FLOAT, INT = onnx.helper.make_node, onnx.TensorProto.FLOAT, onnx.TensorProto.INT64

WEIGHTS = np.random.default_rng(0).normal(0, 0.08, (8, 4)).astype(np.float32)
PAIR = WEIGHTS[:, :2]


def saved(path, nodes, inputs, outputs, weights=PAIR, **options):
    """``inputs`` and ``outputs`` map names to shapes, or to a type and a shape."""
    ends = (
        [
            onnx.helper.make_tensor_value_info(
                name, *(form if type(form) is tuple else (FLOAT, form))
            )
            for name, form in end.items()
        ]
        for end in (inputs, outputs)
    )
    graph = onnx.helper.make_graph(
        nodes, "policy", *ends, [onnx.numpy_helper.from_array(weights, "w")]
    )
    versions = {"opset_imports": [onnx.helper.make_opsetid("", 17)], "ir_version": 8}
    onnx.save(onnx.helper.make_model(graph, **versions), path, **options)
    return path


def linear(path, rows=("n",), weights=PAIR, more={}, **options):  # noqa: B006
    ends = {"x": [*rows, len(weights)]} | more, {"y": [*rows, weights.shape[1]]}
    return saved(path, [node("MatMul", ["x", "w"], ["y"])], *ends, weights, **options)


def summing(path, rows="n", state=None):
    nodes = [
        node("MatMul", ["x", "w"], ["p"]),
        node("Add", ["p", "h"], ["next"]),
        node("Tanh", ["next"], ["y"]),
    ]
    return saved(
        path, nodes, {"x": [rows, 8], "h": state or [rows, 2]}, {"y": [rows, 2], "next": [rows, 2]}
    )


def assert_scores_as(path, function, **arguments):
    result = gym_gensync.evaluate(
        {"onnx": path, "own": function}, episodes=9, horizon_s=2, **arguments
    )
    theirs, ours = result.episodes["return"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(theirs, ours, atol=1e-4)
    return result.summary["controllers"]["onnx"]


@pytest.mark.parametrize("rows", [("n",), (None,), (1,), ()])
def test_it_scores_as_the_original_with_any_batch_axis(tmp_path, rows):
    figures = assert_scores_as(linear(tmp_path / "a.onnx", rows), lambda obs: obs @ PAIR, pmus=2)
    assert figures["options"]["entries"] == 8


@pytest.mark.parametrize("rows", ["n", 1])
def test_with_a_recurrent_state(tmp_path, rows):
    def original(observations, total):
        total = observations @ PAIR + (0 if total is None else total)
        return np.tanh(total), total

    assert_scores_as(summing(tmp_path / "a.onnx", rows), original)


@pytest.mark.filterwarnings("ignore")
def test_an_lstm_that_torch_exported(tmp_path):
    torch = pytest.importorskip("torch")

    class Exported(torch.nn.LSTM):
        def forward(self, observations, hidden, cell):
            outputs, (hidden, cell) = super().forward(observations[None], (hidden, cell))
            return outputs[0], hidden, cell

    def original(observations, state):
        actions, *state = module(observations, *(state or torch.zeros(2, 1, len(observations), 2)))
        return actions, state

    torch.manual_seed(0)
    module, names = Exported(8, 2), ["x", "h", "c"]
    axes = {"x": {0: "n"}, "h": {1: "n"}, "c": {1: "n"}}
    example, path = (torch.zeros(3, 8), *torch.zeros(2, 1, 3, 2)), tmp_path / "a.onnx"
    torch.onnx.export(module, example, path, input_names=names, dynamic_axes=axes, dynamo=False)
    assert_scores_as(path, original)


def test_with_discrete_actions_and_further_outputs(tmp_path):
    nodes = [
        node("MatMul", ["x", "w"], ["q"]),
        node("ArgMax", ["q"], ["action"], axis=1, keepdims=0),
    ]
    path = saved(
        tmp_path / "A.ONNX",
        nodes,
        {"x": ["n", 8]},
        {"q": ["n", 4], "action": (INT, ["n"])},
        WEIGHTS,
    )
    assert_scores_as(path, lambda obs: (obs @ WEIGHTS).argmax(axis=1))


def test_weights_beside_it_are_read_and_identify_it(tmp_path):
    beside = {"save_as_external_data": True, "size_threshold": 0, "location": "a.data"}
    path = linear(tmp_path / "a.onnx", **beside)
    first = assert_scores_as(path, lambda obs: obs @ PAIR)
    (tmp_path / "a.data").write_bytes((-PAIR).tobytes())
    second = assert_scores_as(path, lambda obs: obs @ -PAIR)
    assert first["weights_sha256"] != second["weights_sha256"]
    (tmp_path / "a.data").unlink()
    with pytest.raises(ValueError, match=r"not a usable ONNX policy.*a\.data"):
        make_controller(path, Scenario())


def test_weights_outside_its_folder_are_refused(tmp_path):
    (tmp_path / "inner").mkdir()
    linear(tmp_path / "a.onnx", save_as_external_data=True, size_threshold=0, location="a.data")
    model = onnx.load(tmp_path / "a.onnx", load_external_data=False)
    model.graph.initializer[0].external_data[0].value = "../a.data"
    (path := tmp_path / "inner" / "a.onnx").write_bytes(model.SerializeToString())
    with pytest.raises(ValueError, match="not a usable ONNX policy"):
        make_controller(path, Scenario())


@pytest.mark.slow
def test_it_enters_the_benchmark_with_options_and_can_be_copied(gensync):
    linear("a.onnx", weights=np.zeros((14, 2), np.float32))
    gensync("benchmark", "--controller", "a.onnx(filter='certificate')", "--episodes", 1)
    assert set(pd.read_csv("benchmark/episodes.csv")["outcome"]) == {"open"}
    controller = copy.deepcopy(make_controller(linear("b.onnx"), Scenario()))
    assert controller.predict(np.eye(8)[1])[0] == pytest.approx(PAIR[1])


def too_large(path):
    with path.open("wb") as file:
        file.truncate(300_000_000)


def too_large_beside(path):
    linear(path, save_as_external_data=True, size_threshold=0, location="a.data")
    model = onnx.load(path, load_external_data=False)
    tensor = model.graph.initializer[0]
    del tensor.external_data[1:]
    model.graph.node.append(node("Constant", [], ["c"], value=tensor))
    del model.graph.initializer[:]
    path.write_bytes(model.SerializeToString())
    too_large(path.with_name("a.data"))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(b""), "holds no graph"),
        (lambda path: path.write_text('{"weights": []}'), "parsing"),
        (lambda path: path.write_bytes(linear(path).read_bytes()[:90]), "parsing"),
        (too_large, "over 256 MB"),
        (too_large_beside, "over 256 MB"),
        (lambda path: saved(path, [node("Run", ["x"], ["y"])], {"x": [8]}, {"y": [2]}), "Run"),
        (
            lambda path: linear(path, weights=PAIR[:5]),
            "has 5 entries, but this env's observation has 8",
        ),
        (lambda path: linear(path, weights=np.zeros((15, 2), "f")), "observe='state'"),
        (lambda path: linear(path, weights=WEIGHTS[:, :3]), "An action is 2 numbers"),
        (lambda path: linear(path, weights=PAIR * np.nan), "not finite"),
        (lambda path: linear(path, rows=(32,)), "first axis that is dynamic"),
        (lambda path: linear(path, more={"goal": ["n", 3]}), r"inputs \['x', 'goal'\]"),
        (lambda path: linear(path, more={"step": (INT, ["n"])}), "'step' is tensor.int64"),
        (lambda path: summing(path, state=["n", 1]), "'h' of shape .* is no state"),
        (lambda path: summing(path, state=["n", "m"]), "only be dynamic in the batch's axis"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, write, cause):
    write(tmp_path / "bad.onnx")
    with pytest.raises(ValueError, match=f"bad.onnx is not a usable ONNX policy: .*{cause}"):
        make_controller(tmp_path / "bad.onnx", Scenario())


@given(st.integers(0), st.integers(0, 255))
def test_any_damaged_byte_gives_a_controller_or_a_clear_error(tmp_path_factory, place, value):
    path = Path(summing(tmp_path_factory.mktemp("damaged") / "a.onnx"))
    content = bytearray(path.read_bytes())
    content[place % len(content)] = value
    path.write_bytes(content)
    try:
        assert make_controller(path, Scenario()).predict(np.eye(8)[1])[0].shape == (2,)
    except ValueError as error:
        assert "a.onnx is not a usable ONNX policy" in str(error)


@pytest.mark.parametrize("way", ["link", "sparse"])
def test_nor_can_they_come_by_a_link_or_as_sparse_weights(tmp_path, monkeypatch, way):
    monkeypatch.chdir(tmp_path)
    Path("inner").mkdir()
    path = linear("inner/a.onnx", save_as_external_data=True, size_threshold=0, location="a.data")
    if way == "link":
        Path("inner/a.data").replace("a.data")
        Path("inner/a.data").symlink_to("../a.data")
    else:
        model = onnx.load(path, load_external_data=False)
        sparse = model.graph.sparse_initializer.add(values=model.graph.initializer.pop())
        sparse.dims.extend(PAIR.shape)
        Path(path).write_bytes(model.SerializeToString())
    with pytest.raises(ValueError, match=r"outside its folder|must lie in the file itself"):
        make_controller(path, Scenario())


def test_means_and_stds_are_not_passed_off_as_scores(tmp_path):
    with pytest.raises(ValueError, match=r"give the means alone.*only if it was trained with"):
        make_controller(linear(tmp_path / "a.onnx", weights=WEIGHTS), Scenario())


@settings(max_examples=12)
@given(st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_a_graph_of_any_parts_gets_the_plain_loops_rows_or_is_marked_random(
    tmp_path_factory, remembers, mixes, samples, is_own_session
):
    def graph(mixes):
        nodes = [
            node("MatMul", ["x", "w"], ["p"]),
            node("ReduceMean", ["p"], ["m"], axes=[0]) if mixes else node("Identity", ["p"], ["m"]),
            node("RandomNormalLike" if samples else "Identity", ["p"], ["z"]),
            node("Sum", ["m", "z", *"h" * remembers], ["next"]),
            node("Tanh", ["next"], ["y"]),
        ]
        ends = ("xh", ("y", "next")) if remembers else ("x", "y")
        shapes = ({name: ["n", 8 if name == "x" else 2] for name in end} for end in ends)
        return saved(tmp_path_factory.mktemp("parts") / "a.onnx", nodes, *shapes)

    def scored(controller):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = gym_gensync.evaluate({"it": controller}, episodes=4, horizon_s=1).episodes
        return table["return"].tolist(), str([own.message for own in caught])

    policy = graph(mixes)
    if is_own_session and not remembers:
        session = onnxruntime.InferenceSession(policy)
        policy = lambda obs: session.run(None, {"x": obs})[0]  # noqa: E731
    rows, said = scored(policy)
    assert ("acts at random" in said, "mixes" in said) == (samples, mixes and not samples)
    assert rows == pytest.approx(scored(policy if samples else graph(False))[0], abs=1e-5)
