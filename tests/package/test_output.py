"""Nothing that is written is lost, mixed or misread."""

import csv
import io
import itertools
import os
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gym_gensync.controllers.ppo import WEIGHTS
from helpers import stop_after
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import evaluate
from gym_gensync.cli import main
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.maths import smoothstep
from gym_gensync.evaluation.report.files import _text_cell
from gym_gensync.network import Network
from gym_gensync.output import claimed, staged
from gym_gensync.text import printable

pytestmark = pytest.mark.usefixtures("empty_folder")

OLD, NEW = dict.fromkeys("abx", "old"), dict.fromkeys("abc", "new")
KILLED = """
import os, pathlib, sys
from gym_gensync.output import staged

for number in range(1, 8):
    if not os.fork():
        def replace(source, target, real=os.replace, calls=[]):
            real(source, target)
            calls.append(1)
            if len(calls) == number:
                os._exit(1)
        os.replace = replace
        with staged(pathlib.Path(str(number)), remove=["x"]) as scratch:
            for name in "abc":
                (scratch / name).write_text("new")
        os._exit(0)
    os.wait()
"""


def filled(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def content(folder, pattern="*"):
    return {file.name: file.read_text() for file in folder.glob(pattern)}


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("after_renaming", [False, True])
def test_a_set_changes_whole_or_not_at_all(monkeypatch, error, after_renaming):
    def replace(source, target):
        failing = next(calls) == number
        if after_renaming or not failing:
            real(source, target)
        if failing:
            raise error

    folder, real = filled(Path("out"), OLD), os.replace
    monkeypatch.setattr(os, "replace", replace)
    for number in itertools.count():  # noqa: B007 (``replace`` reads it)
        calls = itertools.count()
        try:
            with staged(folder, remove=["x"]) as scratch:
                filled(scratch, NEW)
        except error:
            assert content(folder) == OLD
        else:
            break
    assert (number, content(folder)) == (7, NEW)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_process_leaves_no_mix_and_the_next_run_completes_its_change(python):
    folders = [filled(Path(str(number)), OLD) for number in range(1, 8)]
    python(KILLED)
    for folder in folders:
        assert len(set(content(folder, "?").values())) <= 1
        with pytest.raises(FileExistsError, match="--overwrite"), claimed(folder, ["c"], False):
            pass
        assert content(folder) == NEW


@pytest.mark.parametrize(
    "command", ["evaluate --controller random --episodes 1 --overwrite", "paper --overwrite"]
)
def test_a_folder_is_claimed_from_the_start_of_a_run(gensync, command):
    def meanwhile(done, total):
        errors.append(gensync(*command.split(), "--out", "deep/../out", fails=True))
        raise KeyboardInterrupt

    errors = []
    Path("deep").mkdir()
    with pytest.raises(KeyboardInterrupt):
        evaluate("autosync", episodes=1, out="out", progress=meanwhile)
    assert "another run is writing to" in errors[0]
    assert not Path("out").exists()


def test_a_folder_of_the_users_named_unfinished_is_never_removed():
    filled(filled(Path("out"), {}) / "unfinished", {"thesis.txt": "mine"})
    with pytest.raises(FileExistsError, match="in the way"):
        evaluate("random", episodes=1, out="out", overwrite=True)
    assert content(Path("out/unfinished")) == {"thesis.txt": "mine"}


def test_a_full_cache_folder_does_not_stop_the_computation(monkeypatch):
    def full(*_):
        attempts.append(1)
        raise OSError("no space left")

    def copied(progress):
        return smoothstep(progress)

    attempts, copied.__module__ = [], smoothstep.__module__
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert (entry_point(copied)(0.5), attempts) == (0.5, [1])


@pytest.mark.slow
def test_files_are_written_and_read_as_on_numpy_2_0(monkeypatch):
    """There ``savez`` takes every keyword for an array, ``allow_pickle`` too."""
    for name in ("savez", "savez_compressed"):
        real = getattr(np, name)

        def older(file, real=real, **arrays):
            assert "allow_pickle" not in arrays
            real(file, **arrays)

        monkeypatch.setattr(np, name, older)
    Network.load(WEIGHTS / "ppo.npz").save(Path("policy.npz"), overwrite=False)
    lineup, brief = ["policy.npz", "random"], {"episodes": 2, "horizon_s": 1}
    with pytest.raises(KeyboardInterrupt):
        evaluate(lineup, **brief, out="out", progress=stop_after(2))
    stray = io.BytesIO()
    np.save(stray, False)
    with zipfile.ZipFile("out/unfinished/0-0.npz", "a") as archive:
        archive.writestr("allow_pickle.npy", stray.getvalue())
    assert evaluate(lineup, **brief, out="out").episodes.equals(evaluate(lineup, **brief).episodes)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_does_not_wait_for_the_workers_shards(how):
    Path("stuck.py").write_text(
        "import os, pathlib, time\n"
        "class Stuck:\n"
        "    def predict(self, *_, **__):\n"
        "        pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "        time.sleep(3600)\n"
    )
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from gym_gensync.cli import main\n"
        "raise SystemExit(main('evaluate --controller stuck.py:Stuck --workers 2'.split()))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as command:
        try:
            while not list(Path().glob("*.pid")) and command.poll() is None:
                time.sleep(0.1)
            command.send_signal(how)
            # The workers share the pipe, so it closes only once they too have ended.
            assert b"repeat the command" in command.communicate(timeout=120)[1]
        finally:
            command.kill()
    assert command.returncode == 130


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_output_survives_a_code_page(monkeypatch, encoding):
    Path("名π.py").write_text("from gym_gensync.controllers.random import RandomController as R")
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    run = "run --controller 名π.py:R --video a.gif"
    statuses = [main(line.split()) for line in ("list", "evaluate --help", run, "run --set π=−1")]
    stream.flush()
    printed = stream.buffer.getvalue().decode(encoding)
    assert statuses == [0, 0, 0, 1]
    assert ("0.25π" if encoding in ("cp437", "cp932") else "0.25pi") in printed


def test_what_a_code_page_lacks_is_spelled_out():
    assert (
        printable("Δθ̇ ≤ 0.1π (1–2) K₁ 名\x1b", "ascii")
        == r"Deltatheta_dot <= 0.1pi (1-2) K1 \u540d\x1b"
    )


@given(st.text("a=+-@'\",; \t\r\n", max_size=5), st.sampled_from(",;\t"))
def test_any_name_is_one_cell_and_no_formula(name, separator):
    line = io.StringIO(f"{_text_cell(name)}{separator}1\n", newline="")
    ((cell, number),) = csv.reader(line, delimiter=separator)
    assert (cell in (name, f"'{name}"), number) == (True, "1")
    assert not cell.lstrip().startswith(tuple("=+-@"))


@pytest.mark.slow
def test_odd_names_reach_every_file_as_text():
    names = ["a\r=1+1", "b;=2", "caf\udce9", "\x00\x1b[31m"]
    evaluate(dict.fromkeys(names, "random"), episodes=1, out="out")
    with Path("out/episodes.csv").open(encoding="utf-8", newline="") as file:
        assert [row[0] for row in csv.reader(file)][1:] == [*names[:2], r"caf\udce9", names[3]]
    with pytest.raises(ValueError, match="could be taken for 'oracle'"):
        evaluate({"oracle": "oracle", "oracle*": "random"})
