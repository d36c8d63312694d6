"""The options that subcommands share, above all those that choose a scenario."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from gym_gensync.scenario.scenario import Scenario


def in_group(heading: str) -> Callable[..., Any]:
    """Makes options that ``--help`` lists under this heading."""
    return functools.partial(Option, rich_help_panel=heading)


output = in_group("Output")
_parallel = in_group("Running in parallel")
_scenario = in_group("The scenario")
_reading = in_group("Reading a --recording or a --load file, where it is ambiguous")
_trimming = in_group("Using a part of a --recording or a --load file")
_scaling = in_group("Scaling a --load file")

Overwrite = Annotated[bool, output("--overwrite", help="Replace earlier results.")]
CONTROLLER_HELP = (
    "A name from `gensync list`, a class or a function as FILE.py:Name, a policy's FILE.npz or "
    "FILE.onnx, an SB3 FILE.zip, or a FILE.fmu. Options can follow: 'robust(threshold=0.99)'. A "
    "zip, an FMU or a Python file runs code when it is loaded."
)
Controllers = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help=f"{CONTROLLER_HELP} Repeat it for several. By default, the shipped ones that suit.",
    ),
]


def _seed(given: Any) -> int | str:
    try:
        return given if given == "fresh" else int(given)
    except ValueError:
        raise BadParameter(f"expected a whole number or 'fresh', got {given!r}") from None


FirstSeed = Annotated[
    Any,
    Option(
        parser=_seed,
        metavar="N|fresh",
        help="The first episode's seed. 'fresh' draws one that nobody knows, and records it.",
    ),
]
Folder = Annotated[Path, output(help="The folder for the results.")]
ShownUnits = Annotated[
    str,
    output(
        "--units",
        metavar="si|engineering",
        help="Print and draw in rad, rad/s and pu, or in degrees, hertz and percent.",
    ),
]
Workers = Annotated[int, _parallel(help="How many local processes to use.")]
Scheduler = Annotated[str | None, _parallel(help="The address of a Dask scheduler to use.")]
Serial = Annotated[bool, Option("--serial", help="Play one episode at a time, and never a batch.")]
Wrappers = Annotated[
    str | None,
    Option(help="FILE.py:function, from our vector env to the one that a model was trained on."),
]

FIELD_ID = "GenSyncField-v0"

_Text = str | None
_Number = float | None
_TIME = ("rate_hz", "time_column", "time_unit", "day_first")
_FILE = ("decimal", "encoding", "sheet", "member")
_EITHER = ("column", *_TIME, "station", "station_column", *_FILE, "start_s", "end_s")
_PMU_ONLY = ("unit", "keep")
_LOAD_ONLY = ("mean_pu", "swing_pu", "duration_s")


@dataclasses.dataclass(frozen=True)
class ScenarioOptions:
    env: Annotated[_Text, _scenario(metavar="ID", help="An id from `gensync list`.")] = None
    scenario: Annotated[Path | None, _scenario(help="A scenario's TOML file.")] = None
    settings: Annotated[
        list[str] | None,
        _scenario(
            "--set",
            metavar="NAME=VALUE",
            help="Change a field, as in spoof=0.3. `gensync fields` lists them. Repeatable.",
        ),
    ] = None
    machine: Annotated[
        _Text,
        _scenario(help="A real machine: diesel, gas, steam, hydro, or a unit as FILE.dyr:BUS:ID."),
    ] = None
    grid: Annotated[_Text, _scenario(help="A real machine's bus: interconnection or island.")] = (
        None
    )
    attacker: Annotated[
        Path | None, _scenario(help="A learned attacker's FILE.npz, in place of the spoof.")
    ] = None
    after_close: Annotated[
        _Text, _scenario(help="What an episode does when the contacts meet: stop or run.")
    ] = None
    nominal_frequency_hz: Annotated[
        _Number,
        _scenario(
            "--nominal-frequency-hz",
            "--nominal-frequency",
            help="The grid's nominal frequency, usually 50 or 60 Hz.",
        ),
    ] = None
    recording: Annotated[
        Path | None, _scenario(help="A PMU export or a COMTRADE record, to replay as the bus.")
    ] = None
    load: Annotated[Path | None, _scenario(help="A power trace to scale into the load.")] = None
    column: Annotated[_Text, _reading(help="The signal's column, by name or by number.")] = None
    unit: Annotated[_Text, _reading(help="A recording's unit: deg, rad, hz, mhz or pu.")] = None
    rate_hz: Annotated[
        _Number, _reading("--rate-hz", "--rate", help="How many rows there are in a second.")
    ] = None
    time_column: Annotated[_Text, _reading(help="The time's column, or 'date,time'.")] = None
    time_unit: Annotated[_Text, _reading(help="The time's unit: s, ms, us, ns, min, h or day.")] = (
        None
    )
    day_first: Annotated[
        bool | None, _reading("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None
    station: Annotated[_Text, _reading(help="The station whose rows to read.")] = None
    station_column: Annotated[_Text, _reading(help="The column that names the station.")] = None
    decimal: Annotated[_Text, _reading(help="The decimal mark.")] = None
    encoding: Annotated[_Text, _reading(help="The file's text encoding.")] = None
    sheet: Annotated[_Text, _reading(help="The workbook's sheet.")] = None
    member: Annotated[_Text, _reading(help="The file to read from a zip archive.")] = None
    keep: Annotated[
        _Text, _reading(help="Kinds of doubtful frame to read all the same, as in held,noise.")
    ] = None
    start_s: Annotated[_Number, _trimming(help="Where in the file to start, in seconds.")] = None
    end_s: Annotated[_Number, _trimming(help="Where in the file to stop, in seconds.")] = None
    duration_s: Annotated[_Number, _trimming(help="How much of a load to use, in seconds.")] = None
    mean_pu: Annotated[_Number, _scaling(help="The scaled load's mean, in pu (0.5).")] = None
    swing_pu: Annotated[
        _Number, _scaling(help="Its largest swing from the mean, in pu (0.02).")
    ] = None

    def resolve(
        self, default_id: str = "GenSync-v0", budget: dict[str, Any] | None = None
    ) -> tuple[str, "Scenario"]:
        """The id and the scenario. What was understood of a file is printed.

        A ``budget`` says that an attacker is to take the spoof's place, and holds its own flags.
        """
        from gym_gensync.scenario.dyr.fleet import named_machine, split_reference
        from gym_gensync.scenario.files import base_scenario, resolve_scenario
        from gym_gensync.scenario.registry import plant_needed
        from gym_gensync.scenario.settings import apply_to_shapes, parse_settings

        settings = parse_settings(self.settings or [])
        is_real = self.machine or self.grid or default_id == FIELD_ID
        implied = FIELD_ID if is_real else "GenSyncReplay-v0" if self.recording else default_id
        env_id, flags = self.env or implied, self._given(("after_close", "nominal_frequency_hz"))
        for name in settings.keys() & self._given((*flags, "recording", "load")):
            if settings[name] != getattr(self, name):
                raise ValueError(f"--set {name} contradicts --{name.replace('_', '-')}: drop one")
        overrides = flags | self._files((flags | settings).get("nominal_frequency_hz"))
        if self.attacker:
            if "spoof" in map(_field_of, settings):
                raise ValueError("--attacker takes the place of the spoof: drop it or --set spoof")
            overrides["spoof"] = self.attacker
        base = base_scenario(env_id, self.scenario)
        if self.recording and (needed := plant_needed("recording", base.plant)):
            overrides["plant"] = needed
        for name, kind in self._given(("machine", "grid")).items():
            if not isinstance(parts := settings.get(name, {}), dict) or "kind" in parts:
                raise ValueError(f"--set {name} contradicts --{name}: drop one")
            settings[name] = {"kind": kind} | parts
            if name == "machine" and split_reference(kind):
                settings[name] = named_machine(kind).replace(**parts)
        overrides |= apply_to_shapes(settings, base) | (budget or {})
        scenario = resolve_scenario(env_id, base, budget is not None, **overrides)
        if scenario.recording is not None:
            print(scenario.recording.describe())
            if scenario.window_s < scenario.horizon_s:
                print(f"Horizon: shortened to {scenario.window_s:.1f} s")
            print()
        if scenario.machine is not None and not self.env:
            env_id = FIELD_ID  # The machine may have come from a scenario's file.
        return env_id.removeprefix("gym_gensync:"), scenario

    def flags(self, without: tuple[str, ...]) -> list[str]:
        """The arguments that give these options again, but for any ``--set`` of those fields."""
        words = []
        for name, value in self._given(tuple(vars(self))).items():
            if name == "settings":
                kept = (own for own in value if _field_of(own) not in without)
                words += [word for own in kept for word in ("--set", own)]
            elif name == "day_first":
                words.append("--day-first" if value else "--month-first")
            else:
                words += [f"--{name.replace('_', '-')}", str(value)]
        return words

    def resolve_fleet(self) -> tuple["Scenario", dict[str, Any]]:
        """The site for the units of a file, and what ``--set`` changes in each of them."""
        from gym_gensync.scenario.settings import parse_settings

        ours = [own for own in self.settings or [] if _field_of(own) == "machine"]
        others = [own for own in self.settings or [] if own not in ours]
        if (
            not isinstance(parts := parse_settings(ours).get("machine", {}), dict)
            or "kind" in parts
        ):
            raise ValueError("--set machine contradicts --machine: drop one")
        return dataclasses.replace(self, machine=None, settings=others).resolve(FIELD_ID)[1], parts

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _files(self, frequency_hz: float | None) -> dict[str, Any]:
        if self.recording and self.load:
            raise ValueError(
                "a recorded bus does not respond to a load: drop --load or --recording"
            )
        options = self._given((*_EITHER, *_PMU_ONLY, *_LOAD_ONLY))
        for name in options:
            files = {"--recording": self.recording} if name not in _LOAD_ONLY else {}
            files |= {"--load": self.load} if name not in _PMU_ONLY else {}
            if not any(files.values()):
                raise ValueError(f"--{name.replace('_', '-')} needs {' or '.join(files)}")
        if self.recording:
            from gym_gensync.recordings.pmu import read_pmu

            return {
                "recording": read_pmu(self.recording, nominal_frequency_hz=frequency_hz, **options)
            }
        if self.load:
            from gym_gensync.recordings.load import read_load

            trace = read_load(self.load, **options)
            print(trace.describe(), end="\n\n")
            return {"load": trace}
        return {}


def _field_of(setting: str) -> str:
    from gym_gensync.scenario.scenario import field_named

    name = re.split("[.= ]", setting.strip())[0].replace("-", "_")
    return field_named(name) or name


def with_scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's first parameter, a ``ScenarioOptions``, into separate options."""
    shared = inspect.signature(ScenarioOptions).parameters

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        command(ScenarioOptions(**{name: given.pop(name) for name in shared}), **given)

    _, *own = inspect.signature(command).parameters.values()
    parameters = [*own, *shared.values()]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
