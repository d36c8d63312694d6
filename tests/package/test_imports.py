import ast
from pathlib import Path

import pytest

import gym_gensync

PACKAGE = Path(gym_gensync.__file__).parent
# Each part imports only from itself and from the rows above it.
LAYERS = [
    {"version", "validation", "text", "output"},
    {"compiled", "recordings"},
    {"plant"},
    {"scenario", "task"},
    {"rendering"},
    {"envs"},
    {"control", "filters"},
    {"evaluation", "analysis"},
    {"cli"},
]


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("part", sorted(set.union(*LAYERS)))
def test_imports_point_one_way(part):
    level = next(number for number, layer in enumerate(LAYERS) if part in layer)
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    names = [name for file in files for name in imported_by(file)]
    assert files
    assert {name[1] for name in names if name[0] == "gym_gensync"} <= set.union(
        *LAYERS[: level + 1]
    )
    assert "controllers" not in {name[0] for name in names}
    if part in ("plant", "scenario", "task"):
        assert "gymnasium" not in {name[0] for name in names}


def test_every_public_name_exists():
    assert all(hasattr(gym_gensync, name) for name in gym_gensync.__all__)
    assert not hasattr(gym_gensync, "nothing")


def test_stepping_imports_nothing_heavy(python):
    printed = python(
        "import sys, gymnasium as gym\n"
        "env = gym.make('gym_gensync:GenSync-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step([0, 0])\n"
        "print(sorted({'torch', 'matplotlib', 'pandas', 'PIL', 'controllers'} & set(sys.modules)))"
    )
    assert printed.strip() == "[]"
