"""Machine code is compiled again when, and only when, it has to be."""

import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import gym_gensync
from gym_gensync.compiled.cache import fingerprint
from gym_gensync.compiled.records import Layout
from gym_gensync.compiled.references import record_type

SMALL = """
import numpy as np
from gym_gensync.control.base import _clipped
print(_clipped(np.array([[2.0]])).item())
"""
FINGERPRINTS = """
import gymnasium as gym
from gym_gensync.compiled.cache import fingerprint
batch = gym.make("gym_gensync:GenSyncThreePmu-v0", shield=True).batch
print(*(fingerprint(own.py_func) for own in (*batch.kernel, batch.redraw.func)))
"""
KERNEL = """
import math
from typing import NamedTuple
import numpy as np
from gym_gensync.compiled.jit import equation, stage, subroutine
from gym_gensync.compiled.records import Layout
from gym_gensync.compiled.references import packed_reader

GAIN, TABLE, UNUSED = 2.0, np.array([1.0, 2.0]), 7

class Pair(NamedTuple):
    first: float
    second: float

class Record:
    early: float
    late: float

record_in = packed_reader(Layout(Record, 1))

@equation
def inner(x, scale=1.5):
    return Pair(x * GAIN * scale, TABLE[0]).first + (x in {4, 5})

@stage
def outer(x):
    return math.sqrt(inner(x))

def elsewhere():
    return 10

def make(module, offset):
    return lambda packed: module.outer(record_in(packed).late) + offset

OFFSET = 3
"""


def fingerprint_of(source):
    module = types.ModuleType("kernel")
    exec(source, vars(module))
    return fingerprint(module.make(module, module.OFFSET))


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("x * GAIN", "x / GAIN", True),
        ("= 2.0, np", "= 2.5, np", True),
        ("[1.0, 2.0]", "[1.0, 2.5]", True),
        ("scale=1.5", "scale=1.0", True),
        ("{4, 5}", "{4, 6}", True),
        ("OFFSET = 3", "OFFSET = 4", True),
        ("math.sqrt", "math.exp", True),
        ("@equation", "@subroutine", True),
        ("first: float\n    second", "second: float\n    first", True),
        ("early: float\n    late", "late: float\n    early", True),
        ("), 7", "), 8", False),
        ("return 10", "return 11", False),
        ("@stage", "# A comment, which moves the lines.\n@stage", False),
    ],
)
def test_a_fingerprint_covers_what_the_code_can_reach_and_no_more(old, new, matters):
    assert old in KERNEL
    assert (fingerprint_of(KERNEL.replace(old, new)) != fingerprint_of(KERNEL)) == matters


@pytest.mark.slow
def test_no_file_without_compiled_code_is_part_of_the_kernel_but_its_constants_are(
    python, tmp_path
):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(
        Path(gym_gensync.__file__).parent, tmp_path / "gym_gensync", ignore=ignored
    )
    before = python(FINGERPRINTS, env=os.environ | {"PYTHONHASHSEED": "1"})
    for file in copy.rglob("*.py"):
        file.write_text(f"{file.read_text('utf-8')}\nEDITED = 1\n", "utf-8")
    assert python(FINGERPRINTS, env=os.environ | {"PYTHONHASHSEED": "2"}) == before
    file = copy / "plant" / "interface.py"
    file.write_text(
        file.read_text("utf-8").replace("DEVIATIONS = 6.0", "DEVIATIONS = 5.0"), "utf-8"
    )
    changed = [
        old != new for old, new in zip(before.split(), python(FINGERPRINTS).split(), strict=True)
    ]
    assert changed == [True, True, False]


def flipped(content):
    return (
        content[: len(content) // 2]
        + bytes([content[len(content) // 2] ^ 1])
        + content[len(content) // 2 + 1 :]
    )


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda whole: whole[:-40], flipped])
def test_a_damaged_cache_is_rebuilt(tmp_path, suffix, damage):
    def compiles():
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", SMALL], env=variables, capture_output=True, text=True
        )
        assert done.stdout == "1.0\n", done.stderr
        return "compiling" in done.stderr

    assert compiles()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert (compiles(), compiles()) == (True, False)


def test_a_records_name_in_machine_code_follows_from_its_fields_alone(python):
    code = (
        "from gym_gensync.compiled import records, references\n"
        "print(references.record_type(records.Layout({'late': float}, 1).dtype).mangling_args)"
    )
    hints = ({"early": np.uint64}, {"late": float})
    first, second = (record_type(Layout(own, 1).dtype).mangling_args for own in hints)
    assert first != second and python(code).strip() == str(second)
