"""``sweep``: the same episodes for each value of one or two settings."""

import functools
import inspect
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Final

import numpy as np
import pandas as pd

from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.lineup import Controllers
from gym_gensync.evaluation.report.files import is_plain_cell
from gym_gensync.evaluation.rollout import ControllerError
from gym_gensync.evaluation.run import Evaluation
from gym_gensync.evaluation.statistics import quantiles, rate, summarise
from gym_gensync.scenario.files import GivenScenario, PathLike, resolve_scenario
from gym_gensync.scenario.scenario import Scenario, field_named
from gym_gensync.scenario.settings import apply_to_shapes, nested
from gym_gensync.suite.definition import Labels, Record, Suite
from gym_gensync.suite.run import run_suite
from gym_gensync.suite.sweep_report import sweep_report
from gym_gensync.units import units_named
from gym_gensync.validation import UnknownArgument, named, unknown_field

VERSION, EPISODES, MOST_POINTS = 1, 500, 400
PICTURE: Final = "curves.png"
_OF_CONTROLLER = "controller."


@each_warning_once()
def sweep(
    controllers: Controllers,
    vary: Mapping[str, Iterable[Any]],
    env_id: str = "GenSyncField-v0",
    *,
    scenario: GivenScenario = None,
    least_safe_pct: float = 99.0,
    units: str = "si",
    out: PathLike | None = None,
    **others: Any,
) -> Evaluation:
    """Score controllers on the same episodes for each value of one or two settings.

    ```python
    result = gym_gensync.sweep("relay", {"breaker_ms": [40, 80, 120]}, spoof="none", episodes=100)
    print([own["breaker_ms"] for own in result.summary["results"] if own["meets_limits"]])
    ```

    The table of episodes has a column for each setting. ``summary["results"]`` has a record for
    each ``controller`` and value, with the figures that ``evaluate`` gives. It adds the quantiles
    of the signed errors, as ``contact_angle_rad`` and ``signed_slip_rad_s``, and ``meets_limits``.
    That is true if no closure was unsafe or left the machine motoring, and enough episodes closed.
    Otherwise ``fails`` lists what went wrong. ``spoofed`` is the rate of episodes with a spoof.

    Args:
        controllers: One controller, a list of them, or a mapping from names, as for ``evaluate``.
        vary: The values of each setting, as a list or as a mapping from their labels. Two settings
            are tried in every combination, of which there may be 400. A name is a field of the
            scenario if there is one, as ``--set`` would take it, and otherwise an option of every
            controller. ``"controller.NAME"`` is always an option.
        env_id: The id whose scenario is used, unless ``scenario`` is given.
        scenario: A ``Scenario``, the path of a scenario file, or a mapping of such a file's keys.
        least_safe_pct: The percentage of the episodes that must close safely to meet the limits.
        units: With ``"engineering"``, the report is in degrees and hertz.
        out: A folder that receives ``episodes.csv``, ``summary.json``, ``curves.png`` and
            ``report.html``. Repeating an interrupted call then resumes it.
        **others: Any keywords of ``run_suite``, such as ``workers``, and any fields of ``Scenario``
            to change. Each value has 500 ``episodes`` by default.

    Returns:
        The table of every episode for every value, and the summary.

    Raises:
        ValueError: If an argument is not valid, or a value does not suit the scenario.
        RuntimeError: If a controller cannot be built with some value, or raises an error.
    """
    shown_in, settings = units_named(units), _checked(vary)
    if not (isinstance(least_safe_pct, numbers.Real) and 0 <= least_safe_pct <= 100):
        raise ValueError(f"least_safe_pct must be from 0 to 100, got {least_safe_pct!r}")
    keywords = inspect.unwrap(run_suite).__kwdefaults__
    running = {name: others.pop(name) for name in others.keys() & keywords.keys()}
    base = resolve_scenario(env_id, scenario, **others)
    fields = [name for name in settings if field_named(name.partition(".")[0])]
    cases, options = dict[Labels, Scenario](), dict[Labels, Record]()
    for labels in itertools.product(*settings.values()):
        point = {name: settings[name][label] for name, label in zip(settings, labels, strict=True)}
        with named(", ".join(f"{name}={value!r:.60}" for name, value in point.items())):
            changes = nested((name, point.pop(name)) for name in fields)
            cases[labels] = resolve_scenario(env_id, base, **apply_to_shapes(changes, base))
        options[labels] = {name.removeprefix(_OF_CONTROLLER): point[name] for name in point}
    about = {
        "values": {name: list(values) for name, values in settings.items()},
        "fields": fields,
        "least_safe_pct": float(least_safe_pct),
    }
    report = functools.partial(sweep_report, units=shown_in)
    suite = Suite(
        *("Sweep", VERSION, cases, _scored, (*settings,), EPISODES),
        report=report,
        about=about,
        options=options,
        picture=PICTURE,
    )
    running.setdefault("title", f"Sweep of {' and '.join(settings)}")
    try:
        return run_suite(suite, controllers, out=out, **running)
    except ControllerError as error:
        if isinstance(error.__cause__, UnknownArgument):
            for name in settings.keys() - fields:
                hint = unknown_field("field", name, Scenario.known_fields())
                if repr(name) in str(error) and hint.endswith("?"):
                    raise ValueError(f"{error}. Nor is it of the scenario: {hint}") from None
        raise


def _checked(vary: Any) -> dict[str, dict[Any, Any]]:
    """Each setting's values, by the labels that the results give them."""
    if not (isinstance(vary, Mapping) and 1 <= len(vary) <= 2):
        raise ValueError("vary one or two settings, as in {'breaker_ms': [40, 80, 120]}")
    settings = {}
    for name, given in vary.items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise ValueError(f"{name} needs a list of values, got {repr(given)[:60]}")
        keys = [_plain(key) for key in itertools.islice(given, MOST_POINTS + 1)]
        settings[str(name)] = {
            _label(key): given[key] if isinstance(given, Mapping) else key for key in keys
        }
        if not keys or len(settings[str(name)]) < len(keys):
            raise ValueError(f"{name} needs values, and each of them only once")
    if math.prod(map(len, settings.values())) > MOST_POINTS:
        raise ValueError(f"a sweep may have at most {MOST_POINTS} values or pairs of values")
    return settings


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _label(value: Any) -> str | float:
    """A number as it is, and anything else as a text that a spreadsheet neither splits nor runs."""
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    is_range = isinstance(value, list | tuple) and len(value) == 2
    text = " to ".join(map(str, value)) if is_range else str(value)
    text = " ".join(text.translate(str.maketrans('",;', "'  ")).split())
    return text if text and is_plain_cell(text) else f"({text})"


def _in_one_piece(angles: pd.Series) -> pd.Series:
    """Within half a turn of their circular mean, or those around ±180° could have a median of 0."""
    middle = np.angle(np.exp(1j * angles.dropna()).sum())
    return angles - math.tau * np.rint((angles - middle) / math.tau)


def _scored(episodes: pd.DataFrame, summary: Record) -> list[Record]:
    names, records = list(summary["about"]["values"]), []
    of_closures = episodes[episodes["outcome"] == "open"].isna().all()
    for (controller, *labels), rows in episodes.groupby(["controller", *names], sort=False):
        closures = (rows["outcome"] != "open").sum()
        # A column that only other cases have is empty here.
        figures = summarise(rows.loc[:, rows.notna().any() | (of_closures & (closures == 0))])
        faults = {
            "unsafe": figures["unsafe"]["count"],
            "motoring": (figures.get("motoring") or {}).get("count"),
            "too few closures": 100 * closures < summary["about"]["least_safe_pct"] * len(rows),
        }
        fails = [name for name, is_found in faults.items() if is_found]
        records.append(
            {"controller": controller, **dict(zip(names, map(_plain, labels), strict=True))}
            | {"meets_limits": not fails, "fails": fails}
            | {"contact_angle_rad": quantiles(_in_one_piece(rows["contact_phase_error_rad"]))}
            | {"signed_slip_rad_s": quantiles(rows["contact_slip_rad_s"])}
            | {"spoofed": rate(rows["spoof_kind"] != "none")}
            | figures
        )
    return records
