"""Every public name says what it is, and every parameter what it means and its unit."""

import re
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import gym_gensync
import gym_gensync.analysis

griffe = pytest.importorskip("griffe")

ROOT = Path(__file__).parents[2]
# The end of a name, and how its description must spell the unit. The first match counts.
UNITS = {
    "_rad_s2": "rad/s²",
    "_rad_s": "rad/s",
    "_rad": r"rad\b(?!/)|radians",
    "_pu_s2": "pu·s²",
    "_pu_s": "pu[·/]s",
    "_pu": r"\bpu\b|per unit",
    "_hz_s": "Hz/s",
    "_pct_s": "percent a second",
    "_per_s": "1/s",
    "_hz": "Hz|a second",
    "_s": r"\bseconds\b|\bin s\b",
}
ANY_UNIT = "|".join([*UNITS.values(), "no unit", "share", "1/s"])
# Their names are the industry's symbols, which carry no unit.
SYMBOLS = {"Degov1", "Gast", "Tgov1", "Hygov", "Sexs"}


def public_paths():
    for module, names in gym_gensync._NAMES_BY_MODULE.items():
        yield from (f"gym_gensync.{module}.{name}" for name in names)
    yield from (f"gym_gensync.analysis.{name}" for name in gym_gensync.analysis.__all__)
    yield "gym_gensync.ENV_IDS"
    yield "gym_gensync.suite.attacker_env.GenSyncAttackerEnv"
    yield from ("controllers.pulse.PulseSettings", "controllers.relay.RelaySettings")
    yield "gym_gensync.learning.attacking.learn_attacker"
    for entry in entry_points(group="gym_gensync.controllers"):
        yield entry.value.replace(":", ".").removeprefix("gym_gensync.")


@pytest.fixture(scope="module")
def sources():
    loader = griffe.GriffeLoader(search_paths=[ROOT], docstring_parser="google")
    loader.load("gym_gensync"), loader.load("controllers")
    return loader.modules_collection


def text_of(found):
    return " ".join(found.docstring.value.split()) if found.docstring else ""


def described(found, *kinds):
    """What the sections of a docstring say of each name."""
    sections = found.docstring.parse(warnings=False) if found.docstring else []
    rows = [row for section in sections if section.kind.value in kinds for row in section.value]
    return {row.name.lstrip("*"): " ".join(row.description.split()) for row in rows}


def meaning_faults(path, text, needs_unit=False):
    if len(re.findall(r"[a-z]{2,}", text)) < 2:
        yield f"{path} has no meaning"
    unit = next((unit for end, unit in UNITS.items() if path.endswith(end)), ANY_UNIT * needs_unit)
    if not re.search(unit, text):
        yield f"{path} has no unit"


def parameter_faults(function, *documented):
    given = {}
    for found in documented:
        given |= described(found, "parameters", "other parameters")
    for name in (parameter.name for parameter in function.parameters):
        if name not in ("self", "cls") and not name.startswith("_"):
            yield from meaning_faults(f"{function.path}.{name}", given.get(name, ""))


def faults(found):
    if not text_of(found):
        yield f"{found.path} has no docstring"
    if found.is_function:
        yield from parameter_faults(found, found)
    if not found.is_class:
        return
    attributes = described(found, "attributes")
    for name, member in found.all_members.items():
        member = member.final_target if member.is_alias else member
        if name == "__init__" and member.lineno:
            yield from parameter_faults(member, member.parent, found, member)
        elif name.startswith("_") or name == "model_config":
            continue
        elif member.is_attribute:
            text = text_of(member) or attributes.get(name, "")
            # What only ``__init__`` assigns is public only if the class describes it.
            if text or is_declared(member):
                is_symbol = member.parent.name in SYMBOLS and member.annotation is not None
                yield from meaning_faults(member.path, text, is_symbol)
        else:
            yield from faults(member)


def is_declared(attribute):
    line = attribute.lines_collection[attribute.filepath][attribute.lineno - 1]
    return "self." not in line.partition("=")[0]


@pytest.mark.parametrize("path", [*public_paths()], ids=lambda path: path.rpartition(".")[2])
def test_a_public_name_is_described(sources, path):
    found = sources[path]
    wrong = list(faults(found.final_target if found.is_alias else found))
    assert not wrong, "\n".join(wrong)
