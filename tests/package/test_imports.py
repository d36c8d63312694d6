import ast
import pickle
import re
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

import gym_gensync

PACKAGE = Path(gym_gensync.__file__).parent
# Each part imports only from itself and from the rows above it, never from its own row.
LAYERS = [
    {"version", "arrays", "validation", "text", "output"},
    {"compiled", "network", "recordings.tables"},
    {"recordings"},
    {"plant", "sensors"},
    {"scenario"},
    {"task"},
    {"engine", "rendering"},
    {"envs"},
    {"filters", "control"},
    {"evaluation", "analysis"},
    {"evaluation.parallel", "evaluation.report"},
    {"evaluation.run"},
    {"suite"},
    {"cli", "aliases"},
    {"__init__", "__main__"},
]
LEVELS = {part: level for level, layer in enumerate(LAYERS) for part in layer}
# The distributions whose module has another name.
MODULES = {"pillow": "PIL"}


def part_of(name):
    """The part that a dotted name within the package belongs to."""
    return next(part for part in (".".join(name[:2]), name[0]) if part in LEVELS or part == name[0])


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def wrong_way(part, imported):
    """Which of these imports the part may not make."""
    ours = {part_of(name[1:] or ["__init__"]) for name in imported if name[0] == "gym_gensync"}
    faults = {other for other in ours - {part} if LEVELS.get(other, len(LAYERS)) >= LEVELS[part]}
    banned = {"controllers"} | ({"gymnasium"} if LEVELS[part] < LEVELS["envs"] else set())
    return faults | (banned & {name[0] for name in imported})


def test_imports_point_one_way():
    files = {file: file.relative_to(PACKAGE).with_suffix("") for file in PACKAGE.rglob("*.py")}
    assert {part_of(name.parts) for name in files.values()} == set(LEVELS)
    faults = {
        name: wrong_way(part_of(name.parts), [*imported_by(file)]) for file, name in files.items()
    }
    assert {str(name): found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("part", "imported"),
    [
        ("control", "gym_gensync.filters.base"),
        ("filters", "gym_gensync.control"),
        ("recordings.tables", "gym_gensync.recordings.pmu"),
        ("evaluation", "gym_gensync.evaluation.report.plots"),
        ("engine", "gymnasium"),
        ("cli", "controllers.robust"),
        ("task", "gym_gensync"),
    ],
)
def test_an_import_the_wrong_way_is_noticed(part, imported):
    assert wrong_way(part, [imported.split(".")])


def test_the_architecture_page_has_the_same_layers():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.partition("\n## ")[0], re.M)
    assert [set(re.findall("`(.*?)`", row.replace("/", "."))) for row in rows] == LAYERS[:-1]


def test_all_that_is_imported_is_declared():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [extra for name, extra in project["optional-dependencies"].items() if name != "test"]
    names = {re.match(r"[\w-]+", line)[0] for line in sum(extras, project["dependencies"])}
    declared = {MODULES.get(name, name.replace("-", "_")) for name in names}
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.parent.glob("controllers/**/*.py")]
    imported = {name[0] for file in files for name in imported_by(file)}
    assert imported - declared - sys.stdlib_module_names == {"gym_gensync"}


@pytest.mark.parametrize("release", ["v1", "0.2.0"])
def test_the_releases_imports_still_work(python, release):
    """The file has what a release's docs, examples, benchmarks and controllers import."""
    pytest.importorskip("stable_baselines3")
    assert python((Path(__file__).parents[1] / "stored" / release / "imports.txt").read_text()) == ""
    with pytest.raises(ImportError):
        from gym_gensync.filters.kinds import nothing  # noqa: F401


def test_an_old_path_leads_to_the_very_same_class():
    assert pickle.loads(b"cgym_gensync.control.nominal\nNominal\n.") is gym_gensync.Nominal


def test_a_copy_of_the_releases_trainer_can_still_scale_the_spoof():
    envs = gym.make_vec("GenSyncOffset-v0", 4)
    whole = envs.reset(seed=0)[1]["spoof_rad"]
    envs.batch.scale_spoof(0.25)
    assert envs.reset(seed=0)[1]["spoof_rad"] == pytest.approx(0.25 * whole)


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
