import ast
import graphlib
import pickle
import re
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest

import gym_gensync
from gym_gensync.scenario.registry import SENSORS

PACKAGE = Path(gym_gensync.__file__).parent
# Each part imports only from itself and from the rows above it, never from its own row.
LAYERS = [
    {"version", "arrays", "units"},
    {"validation", "text", "output"},
    {"compiled", "network", "recordings.tables"},
    {"recordings"},
    {"plant"},
    {"sensors"},
    {"scenario"},
    {"task"},
    {"engine", "rendering"},
    {"envs"},
    {"filters", "control"},
    {"policies"},
    {"evaluation", "analysis"},
    {"evaluation.parallel", "evaluation.report"},
    {"evaluation.request"},
    {"evaluation.run"},
    {"suite"},
    {"learning"},
    {"cli", "aliases", "controllers"},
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


def test_no_modules_import_each_other_in_a_circle():
    files = {
        file.relative_to(PACKAGE.parent).with_suffix(""): file for file in PACKAGE.rglob("*.py")
    }
    files = {
        tuple(part for part in name.parts if part != "__init__"): f for name, f in files.items()
    }
    needs = {
        module: {tuple(name if tuple(name) in files else name[:-1]) for name in imported_by(file)}
        for module, file in files.items()
    }
    assert ("gym_gensync", "plant", "load") in needs["gym_gensync", "plant", "conditions"]
    graphlib.TopologicalSorter(needs).prepare()


def test_the_engine_imports_no_plant_and_no_sensor_and_never_names_the_voltage():
    parts = {"plant": {"paper", "field"}, "sensors": set(SENSORS)}
    for file in PACKAGE.glob("engine/*.py"):
        assert "volt" not in file.read_text("utf-8").lower(), file.name
        assert not [n for n in imported_by(file) if len(n) > 2 and n[2] in parts.get(n[1], ())]


@pytest.mark.parametrize(
    ("part", "imported"),
    [
        ("control", "gym_gensync.filters.base"),
        ("filters", "gym_gensync.control"),
        ("recordings.tables", "gym_gensync.recordings.pmu"),
        ("evaluation", "gym_gensync.evaluation.report.plots"),
        ("engine", "gymnasium"),
        ("cli", "controllers.robust"),
        ("policies", "gym_gensync.controllers.robust"),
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


@pytest.mark.slow
@pytest.mark.parametrize("release", ["v1", "0.2.0", "0.3.0"])
def test_the_releases_imports_still_work(python, release):
    """The file has what a release's docs, examples, benchmarks and controllers import."""
    pytest.importorskip("stable_baselines3")
    assert (
        python((Path(__file__).parents[1] / "stored" / release / "imports.txt").read_text()) == ""
    )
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


@pytest.mark.slow
def test_stepping_imports_nothing_heavy(python):
    printed = python(
        "import sys, gymnasium as gym\n"
        "env = gym.make('gym_gensync:GenSync-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step([0, 0])\n"
        "print(sorted({'torch', 'matplotlib', 'pandas', 'PIL', 'controllers'} & set(sys.modules)))"
    )
    assert printed.strip() == "[]"
