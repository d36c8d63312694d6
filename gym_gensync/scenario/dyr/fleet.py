"""``read_dyr``: the machines of a PSS/E dynamics file."""

import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from gym_gensync.plant.field.joined import MOST_DAMPER_RATE, damper_rate, sheet_of
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.response import loops_of
from gym_gensync.scenario.dyr.records import Record, records_in
from gym_gensync.scenario.dyr.units import GENERATORS, USED, default_site, is_unit, unit_of
from gym_gensync.text import existing_file, read_text
from gym_gensync.validation import named

MOST_BYTES = 32_000_000
_REFERENCE = re.compile(r"(.*\.dyr)(?::(.*))?", re.IGNORECASE | re.DOTALL)
# The default site takes any stable machine with such a ceiling, and with no mode that is faster.
_AMPLE_FIELD_PU, _EASY_RATE_PER_S = 2.0, 2000.0


class Fleet(dict[str, RealMachine]):
    """The units of a dynamics file that can run, each as a ``RealMachine`` under ``"BUS:ID"``.

    ``read_dyr`` returns it. Asking it for a refused unit raises a ``KeyError`` with the reason.

    Args:
        path: The file.
        checks: Whether to refuse a unit that could not run in ``GenSyncField-v0``. If not, its data
            need only be valid.
        only: The one unit to read, or None for all.

    Attributes:
        path: The file.
        records: The records of every unit, whether it can run or not. Each has a ``model`` and the
            ``line`` on which it begins.
        changes: For each unit whose data are valid, a sentence on each change that was made.
        refusals: For each unit that cannot run, the reason.
        passed_over: How many records there are of each model that is not used.
    """

    def __init__(
        self, path: str | os.PathLike[str], checks: bool = True, only: str | None = None
    ) -> None:
        self.path = existing_file(path)
        if self.path.stat().st_size > MOST_BYTES:
            raise ValueError(f"{path}: a dynamics file may have at most {MOST_BYTES // 10**6} MB")
        text, by_unit = read_text(self.path), dict[str, list[Record]]()
        with named(str(self.path)):
            for record in records_in(text, USED):
                by_unit.setdefault(record.unit, []).append(record)
        models = (own.model for records in by_unit.values() for own in records)
        self.passed_over = dict(Counter(own for own in models if own not in USED).most_common())
        self.records = {unit: own for unit, own in by_unit.items() if unit and is_unit(own)}
        if not self.records:
            raise ValueError(f"{self.path}: it has no record of {', '.join(GENERATORS)}")
        self.changes: dict[str, tuple[str, ...]] = {}
        self.refusals: dict[str, str] = {}
        for unit in self.records.keys() & {only} if only is not None else self.records:
            try:
                machine, self.changes[unit] = unit_of(self.records[unit])
                if checks and not _clearly_runs(machine):
                    default_site().replace(machine=machine)
                self[unit] = machine
            except ValueError as error:
                self.refuse(unit, error)

    def refuse(self, unit: str, error: ValueError) -> None:
        """Move a unit to the ``refusals``.

        Args:
            unit: The unit, as ``"BUS:ID"``.
            error: Why it cannot run.
        """
        self.pop(unit, None)
        self.refusals[unit] = str(error).removeprefix("machine: ")

    def announce(self) -> None:
        """Warn of how many units were changed or refused.

        Raises:
            ValueError: If no unit can run. The message has the reason for the first.
        """
        if not self:
            raise ValueError(f"no unit can run. {self.why_not(next(iter(self.records)))}")
        if (changed := sum(bool(self.changes[unit]) for unit in self)) or self.refusals:
            warnings.warn(
                f"{self.path.name}: we changed {changed:,} of its units so that they run, and "
                f"refused {len(self.refusals):,} of {len(self.records):,}. `gensync machines` says "
                "how and why",
                stacklevel=3,
            )

    def __missing__(self, unit: str) -> Any:
        raise KeyError(self.why_not(unit))

    def why_not(self, unit: str) -> str:
        """Say why a unit is not among those that can run.

        Args:
            unit: The unit, as ``"BUS:ID"``.
        """
        if unit in self.refusals:
            return f"{self.path}: the unit {unit} is refused: {self.refusals[unit]}"
        near = [own for own in self.records if own.split(":")[0] == str(unit).split(":")[0]]
        examples = ", ".join((near or list(self.records))[:5])
        lack = f"has no unit {unit!r}" if unit else "is a whole fleet"
        return f"{self.path} {lack}: name a unit as FILE.dyr:BUS:ID. It has {examples}, for example"


def _clearly_runs(machine: RealMachine) -> bool:
    """Most units of a large file are thus spared the scenario's own checks, which are slow."""
    loops = loops_of(machine, default_site().parameter_spread)
    return (
        machine.exciter.EMAX >= _AMPLE_FIELD_PU
        and damper_rate(sheet_of(machine, 0.0)) <= MOST_DAMPER_RATE
        and all(own.is_stable for own in loops)
        and all(max(own.nominal.pace, own.control.hidden_rate) < _EASY_RATE_PER_S for own in loops)
    )


def read_dyr(path: str | os.PathLike[str]) -> Fleet:
    """Read the machines of a PSS/E dynamics file.

    Study data describe machines under load, so some values must change before a unit can run with
    none. One warning says how many units were changed or refused, and the result says how and why.
    docs/fleets.md has the rules.

    Args:
        path: The ``.dyr`` file, of at most 32 MB.

    Returns:
        A mapping from ``"BUS:ID"`` to the machine of each unit that can run in ``GenSyncField-v0``.

    Raises:
        ValueError: If the file cannot be parted into records, or if none of its units can run. The
            message names the line or the reason.
    """
    fleet = Fleet(path)
    fleet.announce()
    return fleet


def split_reference(given: Any) -> tuple[str, str] | None:
    """The file and any unit of ``"case.dyr:BUS:ID"``, or None if it names no dynamics file."""
    found = isinstance(given, str | os.PathLike) and _REFERENCE.fullmatch(os.fspath(given))
    return (found[1], (found[2] or "").strip().upper()) if found else None


def named_machine(given: Any, folder: Path = Path()) -> Any:
    """The unit that ``"case.dyr:BUS:ID"`` names. Anything else is returned as it is."""
    if not (reference := split_reference(given)):
        return given
    path, unit = reference
    fleet = Fleet(folder / Path(path).expanduser(), checks=False, only=unit)
    if unit not in fleet:
        raise ValueError(fleet.why_not(unit))
    if changes := fleet.changes[unit]:
        warnings.warn(f"{fleet.path.name}:{unit} was changed. {'. '.join(changes)}", stacklevel=2)
    return fleet[unit]
