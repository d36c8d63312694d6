"""``gensync machines``."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from gym_gensync.text import printable

if TYPE_CHECKING:
    from gym_gensync.scenario.dyr.fleet import Fleet

_ASSUMED = (
    "A dynamics file has no losses, setters, stator resistance, transformer or reverse-power "
    "relay. Those and the deadband are the defaults of a unit's kind, and saturation is left out."
)


def command(file: Annotated[Path, Argument(help="A PSS/E dynamics file, FILE.dyr.")]) -> None:
    """List the units of a PSS/E dynamics file.

    For each unit this says what was taken, what was changed, and why it is refused if it is. Run
    one with --machine FILE.dyr:BUS:ID, or all with `gensync evaluate --machine FILE.dyr`.
    """
    from gym_gensync.scenario.dyr.fleet import Fleet

    for line in _lines(Fleet(file)):
        print(printable(line, sys.stdout.encoding or "utf-8"))


def _lines(fleet: "Fleet") -> Iterator[str]:
    from gym_gensync.scenario.dyr.units import USED

    for unit, records in fleet.records.items():
        if machine := fleet.get(unit):
            data = f"H {machine.H:g} s, Td0 {machine.Td0:g} s, droop {machine.governor.droop:.1%}"
            yield f"{unit}  {machine.kind}, {data}"
        else:
            yield f"{unit}  refused: {fleet.refusals[unit]}"
        if taken := [str(own) for own in records if own.model in USED]:
            yield f"    taken: {', '.join(taken)}"
        yield from (f"    changed: {change}" for change in fleet.changes.get(unit, ()))
    yield ""
    if counts := [f"{count:,} {model}" for model, count in fleet.passed_over.items()]:
        yield f"Passed over: {', '.join(counts)}."
    yield _ASSUMED
    counted = f"{len(fleet):,} of {len(fleet.records):,} units can run"
    yield f"{fleet.path}: {counted}, and {len(fleet.refusals):,} cannot."
