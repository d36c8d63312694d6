"""The docs' snippets, run page by page and in order, in an empty folder."""

import importlib.util
import itertools
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from gym_gensync.controllers.relay import RelaySettings
from manual import ROOT, WALKTHROUGHS, blocks_of, follow

import gym_gensync
from gym_gensync.cli.fields import field_rows
from gym_gensync.envs.registration import ATTACKER_IDS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Added to a command so that it is over soon. The last of two equal options counts.
BRIEF = {
    "gensync evaluate": "--episodes 2",
    "gensync benchmark": "--episodes 1",
    "gensync challenge": "--episodes 2",
    "gensync sweep": "--episodes 1",
    "gensync run": "",
    "python -m zipfile": "",
    "gensync list": "",
    "gensync fields": "",
    "gensync machines": "",
    "gensync attack --learn": "--steps 1 --episodes 2 --check-episodes 2",
    "gensync attack": "--generations 1 --episodes 2 --check-episodes 2",
    "gensync train": "--steps 1 --checkpoints 1 --validation-episodes 2",
    "gensync study": "--steps 1 --checkpoints 1 --seeds 1 --episodes 2 --workers 1 --task Deadline",
    "python -m rl_zoo3.train": "--n-timesteps 64 --eval-freq -1 --hyperparams n_envs:2 n_steps:16",
}
# Installing is what runs these tests. The others have tests of their own, or are timings.
NOT_HERE = re.compile(
    r"make |python3 -m venv|\S*pip install|\S*pytest|gensync paper|dask |.*--scheduler|python bench"
    r"|python tests/"
)
NEEDS = {"RecordVideo": "moviepy", "rl_zoo3": "rl_zoo3", "parallel_env": "pettingzoo"}
NEEDS |= dict.fromkeys(["gensync train", "--learn", "attacker.npz"], "stable_baselines3")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def write_users_files():
    time = np.arange(0, 200, 1 / 30)
    for name, pace in (("pmu.csv", 9), ("yesterday.csv", 7)):
        rows = np.column_stack([time, 40 * np.sin(time / pace)])
        np.savetxt(name, rows, "%.4f", ",", header="time_s,angle_deg", comments="")
    rows = np.column_stack([time, 900 + 50 * np.cos(time / 5)])[::30]
    np.savetxt("power.csv", rows, "%.4f", ",", header="time_s,power_kw", comments="")


def can_run(text):
    return all(importlib.util.find_spec(needed) for mark, needed in NEEDS.items() if mark in text)


def run_command(line, gensync, as_written):
    extra = next(extra for start, extra in BRIEF.items() if line.startswith(start))
    # A walk-through shows what its evaluations print. ``make walkthroughs`` shortens nothing.
    if as_written and line.startswith(("gensync evaluate", "gensync sweep")):
        extra = ""
    program, *arguments = shlex.split(f"{line} {extra}", comments=False)
    if program == "gensync":
        printed = gensync(*arguments)
        assert printed
        return printed
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
# The recipes for other frameworks are run by ``make integrations``.
@pytest.mark.parametrize(
    "page", [own for own in PAGES if blocks_of(own) and own.name != "frameworks.md"], ids=name_of
)
def test_the_snippets_run(page, gensync, python):
    if page.name in ("training.md", "researchers.md", "study.md"):
        pytest.importorskip("stable_baselines3")
    shutil.copytree(ROOT / "examples", "examples")
    if page.name not in WALKTHROUGHS:
        write_users_files()

    def run_python(code):
        return python(re.sub(r"learn\(\d+_000_000", "learn(1", code)) if can_run(code) else None

    def run_line(line):
        if can_run(line) and not NOT_HERE.match(line):
            return run_command(line, gensync, as_written=page.name in WALKTHROUGHS)
        return None

    follow(page, run_python, run_line)
    for language, code in blocks_of(page):
        assert language != "toml" or tomllib.loads(code)


def test_a_shown_output_must_be_what_is_printed(empty_folder):
    (page := empty_folder / "page.md").write_text("```sh\nx\n```\n```text\na 1\nb 2\n```\n")
    assert follow(page, None, lambda line: "a   1\n--\nb 2\n")
    for printed in ("a 1\nb 3\n", "b 2\na 1\n", None):
        with pytest.raises(AssertionError, match="is not in"):
            follow(page, None, lambda line, printed=printed: printed)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            # The headings of an env's specification are indented, since it is a docstring.
            mark = "^    ## " if target.suffix == ".py" else "^#+ "
            headings = re.findall(f"{mark}(.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_every_id_and_observation_is_documented():
    page = (ROOT / "docs" / "environments.md").read_text("utf-8")
    assert [name for name in (*gym_gensync.ENV_IDS, *ATTACKER_IDS) if f"`{name}`" not in page] == []
    specification = gym_gensync.GenSyncEnv.__doc__
    assert [own for own in gym_gensync.OBSERVATION_NAMES if f"`{own}`" not in specification] == []


def test_the_front_page_leads_to_every_page_and_example():
    front = ROOT / "docs" / "manual.md"
    links = re.findall(r"\]\((?!http)([^)#]+)", front.read_text("utf-8"))
    pages = [page for page in PAGES[1:] if page != front]
    wanted = {*pages, *(ROOT / "examples").glob("*.py")}
    assert wanted - {(front.parent / link).resolve() for link in links} == set()


def test_the_table_of_fields_is_what_the_scenario_says_of_itself():
    table, scenario = "| Field | Default | Meaning |\n| --- | --- | --- |\n", gym_gensync.Scenario()
    values = {name: value for name, value, _ in field_rows(scenario)}
    for name, field in gym_gensync.Scenario.model_fields.items():
        default = values[name] or f"a {type(getattr(scenario, name)).__name__}"
        meaning = " ".join(field.description.split()).replace("``", "`")
        mark = " †" * (gym_gensync.DISCLOSED in field.metadata)
        table += f"| `{name}`{mark} | {default} | {meaning} |\n"
    assert table in (ROOT / "docs" / "scenarios.md").read_text("utf-8"), f"put in:\n{table}"


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    names = [*gym_gensync.__all__, "GenSyncVecEnv", "VecFilteredObservation", "parallel_env"]
    names += [f"analysis.{name}" for name in gym_gensync.analysis.__all__]
    assert [name for name in names if f"::: gym_gensync.{name}\n" not in pages] == []


def test_the_citations_have_this_version_and_the_paper():
    for name in ("CITATION.cff", "docs/leaderboard.md"):
        text = (ROOT / name).read_text("utf-8")
        assert re.search(r"^ *version\W+([\d.]+)\W*$", text, re.M)[1] == gym_gensync.__version__
        assert "1909.04095" in text


def test_the_page_of_real_machines_has_every_default():
    page = (ROOT / "docs" / "field.md").read_text("utf-8").replace("−", "-")
    for kind in ("diesel", "gas", "steam", "hydro"):
        machine = gym_gensync.RealMachine(kind=kind)
        row = re.search(rf"^\| `{kind}`.*", page, re.M)[0].replace("†", "")
        assert f"| {machine.H:g} | {machine.Td0:g} | {machine.loss_pu:g} |" in row
        assert ", ".join(f"`{name}` {value:g}" for name, value in machine.governor) in row
    assert ", ".join(f"`{name}` {value:g}†" for name, value in machine.exciter) in page


def test_the_table_of_the_relays_settings_has_every_default():
    page, listed = (ROOT / "docs" / "synchronizers.md").read_text("utf-8"), {}
    for names, cell in re.findall(r"^\| (`\w+`.*?) \| ([\d.]+(?:, | to )?[\d.]*) \|", page, re.M):
        defaults = itertools.cycle(cell.split(", "))
        listed |= {name: next(defaults) for name in re.findall(r"\w+", names)}
    assert listed == {
        name: " to ".join(f"{own:g}" for own in np.atleast_1d(value))
        for name, value in RelaySettings()
    }
