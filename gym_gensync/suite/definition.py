"""A suite as a value: its cases, its version and its scoring."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import pandas as pd

from gym_gensync.evaluation.report.files import is_plain_cell
from gym_gensync.scenario.files import GivenScenario, resolve_scenario
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.suite.report import Report, plain_report
from gym_gensync.suite.search import AttackSettings
from gym_gensync.validation import check_range, named

Labels = tuple[str | float, ...]
Record = dict[str, Any]
Picture = Literal["heat_map.png", "curves.png"]

SEARCH = "search"
"""The label of the case that is searched for."""
# The summary's records have these keys beside the labels of a group.
_KEYS_OF_RECORDS = {"name", "scenario", "reason"}


@dataclass(frozen=True)
class Suite:
    """A named set of scenarios and a way to score them, which ``run_suite`` runs.

    ``benchmark``, ``challenge`` and ``sweep`` are suites. Each case is named by one label for each
    of the ``columns``. The cases that share all labels but the last form a *group*, such as one
    task of the challenge. A path can hold a group's labels, as in ``"policies/{task}.npz"``, so
    that each group gets a controller of its own. The last label is never given away.

    Raises:
        ValueError: If a field, a label or a scenario is not valid.
    """

    name: str
    """The name that begins the title of its results."""
    version: int
    """The version that results record. Raise it whenever a case changes."""
    cases: Mapping[Any, GivenScenario]
    """The scenario of each case, by its labels: a tuple of texts and numbers, or just one of them.

    A scenario is a ``Scenario``, its file, or a mapping with such a file's keys.
    """
    scoring: Callable[[pd.DataFrame, Record], list[Record]]
    """A function of the table of all episodes and of the summary so far, which gives ``results``.

    That is a list of plain records in the order in which to show them, each with a ``controller``.
    """
    columns: tuple[str, ...] = ("case",)
    """The names of the labels, which become columns of the table of episodes."""
    episodes: int = 500
    """How many episodes each case has, unless the caller says otherwise."""
    excuses: bool = False
    """Whether a run goes on when a controller cannot run a group, where it would otherwise stop.

    That group then has no episodes of it, and ``summary["not_run"]`` has the reason.
    """
    search: AttackSettings | None = None
    """The settings of a search for the worst spoof against each controller, if there is to be one.

    It attacks the first case of each group, and adds the case ``"search"`` to the group.
    """
    report: Callable[[pd.DataFrame, Record], Report] = plain_report
    """A function of the episodes and the whole summary, which gives the tables and the picture."""
    about: Record | None = None
    """Any plain data on where the cases came from, which becomes ``summary["about"]``."""
    options: Mapping[Any, Record] = field(default_factory=dict)
    """Keywords that every controller is built with in a case, by the same labels as ``cases``."""
    picture: Picture = "heat_map.png"
    """The file that the report's picture is written to: ``"heat_map.png"`` or ``"curves.png"``."""

    def __post_init__(self) -> None:
        check_range("version", self.version, 1, 10**9)
        columns = (self.columns,) if isinstance(self.columns, str) else tuple(self.columns)
        are_names = all(
            isinstance(own, str) and own.replace(".", "_").isidentifier() for own in columns
        )
        if not (columns and are_names and len(set(columns)) == len(columns)):
            raise ValueError(f"columns must be different plain names, got {self.columns!r}")
        of_records = _KEYS_OF_RECORDS | ({"spoof"} if self.search else set())
        for column in {*columns} & {"controller", "seed"} | {*columns[:-1]} & of_records:
            raise ValueError(f"the results use the name {column!r}: call that column otherwise")
        if not (isinstance(self.cases, Mapping) and self.cases):
            raise ValueError("cases must map the labels of at least one case to its scenario")
        if not (callable(self.scoring) and callable(self.report)):
            raise ValueError("scoring and report must be functions of the episodes and the summary")
        cases = {}
        for key, scenario in self.cases.items():
            with named(f"the case {key!r}"):
                labels = _labels(key, columns)
                if labels in cases or (self.search and labels[-1] == SEARCH):
                    raise ValueError("another case has these labels")
                cases[labels] = resolve_scenario("GenSync-v0", scenario)
        options = {_labels(key, columns): dict(own) for key, own in self.options.items()}
        for labels in options.keys() - cases.keys():
            raise ValueError(f"options: there is no case {labels!r}")
        if self.picture not in get_args(Picture):
            raise ValueError(f"picture must be {' or '.join(get_args(Picture))}")
        vars(self).update(columns=columns, cases=cases, options=options, version=int(self.version))

    @property
    def scenarios(self) -> dict[Labels, Scenario]:
        """The cases as they are run: each ``Scenario`` by the tuple of its labels."""
        return dict(self.cases)

    def group_of(self, labels: Labels) -> Record:
        """Return the labels of a case's group, by the names of their columns.

        Args:
            labels: The labels of the case, or just those of its group.
        """
        return dict(zip(self.columns[:-1], labels, strict=False))


def _labels(key: Any, columns: tuple[str, ...]) -> Labels:
    given = key if isinstance(key, tuple) else (key,)
    if len(given) != len(columns):
        raise ValueError(f"it needs one label for each of the columns {', '.join(columns)}")
    for label in given:
        is_text = isinstance(label, str) and label and is_plain_cell(label)
        if not (is_text or (isinstance(label, numbers.Real) and math.isfinite(label))):
            raise ValueError(
                "a label is a finite number, or text that a spreadsheet would neither split nor run"
            )
    return tuple(label.item() if hasattr(label, "item") else label for label in given)
