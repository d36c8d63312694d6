"""What the plant of real machines answers for: its checks, its constants and its design data."""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from gym_gensync.arrays import Array, Columns
from gym_gensync.plant.conditions import DISCLOSED
from gym_gensync.plant.field import equations
from gym_gensync.plant.field.buses import Interconnection, Island, as_grid
from gym_gensync.plant.field.closure import closure_figures
from gym_gensync.plant.field.joined import MOST_DAMPER_RATE, damper_rate, joined_constants, sheet_of
from gym_gensync.plant.field.limits import follower_limits, history_of, island_limits
from gym_gensync.plant.field.machines import RealMachine, as_machine
from gym_gensync.plant.field.response import Loop, loops_of
from gym_gensync.plant.field.unit_data import constants_of, integration_steps
from gym_gensync.plant.field.wander import TICK_S
from gym_gensync.plant.interface import NOISE_DEVIATIONS, AddCurve, Entry
from gym_gensync.plant.limits import HeldLimits, MotionLimits
from gym_gensync.plant.recorded import RecordedBus, RecordingParameters
from gym_gensync.validation import named

_HINT = "start from GenSyncField-v0, which has a default for it"
_VOLTAGE_FIELDS = (
    *("voltage_limits_pu", "start_voltage_error_pu"),
    *("voltage_noise_std_pu", "voltage_offset_pu"),
)


class FieldParameters(RecordingParameters):
    machine: Annotated[
        RealMachine | None, PlainValidator(lambda given: as_machine(given)), DISCLOSED
    ] = None
    """The real follower: ``"diesel"``, ``"gas"``, ``"steam"``, ``"hydro"``, a unit of a dynamics
    file as ``"case.dyr:BUS:ID"``, a ``RealMachine``, or a mapping of the fields to change. It
    is for ``plant="field"``.
    """
    grid: Annotated[Interconnection | Island | None, PlainValidator(lambda g: as_grid(g))] = None
    """The bus that a real follower must match: ``"interconnection"``, ``"island"``, an
    ``Interconnection``, an ``Island``, or a mapping of the fields to change. It is for
    ``plant="field"``.
    """


class Setters(NamedTuple):
    """How a real follower answers its two setters, at its nominal parameters."""

    speed_rate_rad_s2: float
    """How fast the speed's set point moves at an action of 1, in rad/s²."""
    voltage_rate_pu_s: float
    """How fast the voltage's set point moves at an action of 1, in pu/s."""
    deadband_rad_s: float
    """The error in speed that the governor ignores in either direction, in rad/s."""
    speed_response_s: float
    """How long the speed takes to make 63% of a step in its set point, in seconds."""
    voltage_response_s: float
    """How long the voltage takes to make 63% of a step in its set point, in seconds."""


class _Room(NamedTuple):
    """How far from nominal the follower can be held, how far the bus may be, and what limits it."""

    reach: float
    strayed: float
    cause: str

    @property
    def left(self) -> float:
        return self.reach - self.strayed


class FieldPlant(RecordedBus):
    name = "field"
    equations = equations
    parameters = FieldParameters
    sensors = ("voltmeter",)
    actions = ("voltage_setter",)
    observations = (
        Entry("own_voltage_pu", 0.0, 10.0),
        Entry("own_acceleration_rad_s2", -4000.0, 4000.0, 0.5),
        Entry("speed_set_point_gap_rad_s", -4000.0, 4000.0, 0.5),
        Entry("voltage_set_point_gap_pu", -10.0, 10.0, 0.01),
    )
    required_fields = dict.fromkeys(("machine", "grid", *_VOLTAGE_FIELDS), _HINT)
    first_sensor_stream = 284
    runs_past_contact = True
    trip_info = "reverse_power_trip"

    def unused_fields(self, scenario: FieldParameters) -> tuple[str, ...]:
        return () if isinstance(scenario.grid, Island) else ("load", "nominal_load_pu")

    def pinned_streams(self, scenario: Any) -> dict[str, int]:
        return {"grid.wander.stream": 85, "decoy.grid.wander.stream": 342 + 12 * scenario.pmus}

    def check(self, scenario: FieldParameters) -> None:
        period_s = scenario.control_period_s
        if scenario.recording is not None:
            super().check(scenario)
            if isinstance(scenario.grid, Island):
                raise ValueError("a recording is the bus: drop it, or grid='island'")
        if scenario.machine is not None:
            with named("machine"):
                integration_steps(scenario.machine, _own_loops(scenario), period_s)
                if damper_rate(sheet_of(scenario.machine, 0.0)) > MOST_DAMPER_RATE:
                    raise ValueError("windings: their time constants are too short to simulate")
        if isinstance(island := scenario.grid, Island):
            with named("grid: machine"):
                for load in scenario.load_limits[:2]:
                    loops = island.loops(scenario.parameter_spread, load)
                    integration_steps(island.machine, loops, period_s)
        for name, room in self._rooms(scenario).items():
            start = max(map(abs, getattr(scenario, f"start_{name}") or [0]))
            if start > room.left:
                unit = "pu" if name.endswith("_pu") else "rad/s"
                raise ValueError(
                    f"machine: {room.cause} lets the follower go {room.reach:.3g} {unit} from "
                    f"nominal, but the bus can stray by {room.strayed:.3g}, and start_{name} "
                    f"adds {start:.3g} to that"
                )

    def start_limits(self, scenario: FieldParameters) -> dict[str, float]:
        return {name: max(room.left, 0.0) for name, room in self._rooms(scenario).items()}

    def _rooms(self, scenario: FieldParameters) -> dict[str, _Room]:
        machine, grid = scenario.machine, scenario.grid
        if machine is None or grid is None:
            return {}
        speed = machine.speed_range_pu * scenario.nominal_speed_rad_s
        strayed = self._bus_limits(scenario)["bus_speed_rad_s"]
        wander = grid.voltage_level_pu + NOISE_DEVIATIONS * grid.voltage_std_pu
        voltages = (
            _Room(machine.voltage_range_pu, wander, "voltage_range_pu"),
            _Room(machine.exciter.EMAX - 1, wander, "exciter.EMAX"),
            _Room(1 - machine.exciter.EMIN, wander, "exciter.EMIN"),
        )
        return {
            "slip_rad_s": _Room(speed, strayed, "speed_range_pu"),
            "voltage_error_pu": min(voltages),
        }

    def constants(self, scenario: FieldParameters, add_curve: AddCurve) -> dict[str, Any]:
        machine, grid, spread = scenario.machine, scenario.grid, scenario.parameter_spread
        assert machine is not None and grid is not None
        rated, exciter = scenario.nominal_speed_rad_s, _own_loops(scenario)[1]
        own = leader = constants_of(scenario, machine, _own_loops(scenario), add_curve)
        bus = equations.INTERCONNECTION if scenario.recording is None else equations.RECORDING
        droop, reactance = 0.0, _reactance_of(grid)
        if isinstance(grid, Island):
            bus, droop = equations.ISLAND, grid.machine.governor.droop
            loops = grid.loops(spread, scenario.load_limits.low_pu)
            leader = constants_of(scenario, grid.machine, loops, add_curve)
        return super().constants(scenario, add_curve) | {
            "longest_step": TICK_S,
            "longest_open_s": min(scenario.control_period_s, TICK_S),
            "bus": bus,
            "speed_rate": machine.speed_rate_pu_s,
            "voltage_rate": machine.voltage_rate_pu_s,
            "island_droop": droop,
            "island_reactance": reactance,
            "wander": _wander(grid),
            "own": own,
            "island": leader,
            "joined": joined_constants(machine, reactance, spread, rated, exciter.fastest_rate),
        }

    def closure_figures(self, scenario: Any, grids: Array) -> Columns:
        return closure_figures(
            scenario, grids, sheet_of(scenario.machine, _reactance_of(scenario.grid))
        )

    def _bus_limits(self, scenario: FieldParameters) -> dict[str, Any]:
        """From formulas alone, so that checking a scenario compiles nothing."""
        grid, spread, rated = scenario.grid, scenario.parameter_spread, scenario.nominal_speed_rad_s
        assert grid is not None
        if isinstance(grid, Island):
            return grid.limits_under(scenario.load_limits, spread, rated, scenario.mean_load_pu)
        speed = self.recorded_limits(scenario) if scenario.recording else grid.speed_limits()
        return speed | grid.voltage_limits()

    def motion_limits(self, scenario: FieldParameters) -> MotionLimits:
        bus = {"bus_angle_jitter_rad": 0.0} | self._bus_limits(scenario)
        if isinstance(scenario.grid, Island):
            bus = island_limits(scenario, bus)
        return MotionLimits(**bus | follower_limits(scenario))  # type: ignore[arg-type]

    def held_limits(self, scenario: Any) -> HeldLimits:
        timing = scenario.control_period_s, scenario.longest_breaker_delay_s
        machine, spread = scenario.machine, scenario.parameter_spread
        history = history_of(machine, spread, scenario.nominal_speed_rad_s, *timing)
        return super().held_limits(scenario)._replace(history=history)

    def design_data(self, scenario: FieldParameters) -> dict[str, Any]:
        assert scenario.machine is not None
        setters = setters_of(scenario.machine, _own_loops(scenario), scenario.nominal_speed_rad_s)
        return {"bus_model": None, "machine": scenario.machine, "setters": setters}


def _reactance_of(grid: Interconnection | Island) -> float:
    return grid.Xd1 if isinstance(grid, Island) else 0.0


def _own_loops(scenario: FieldParameters) -> tuple[Loop, Loop]:
    return loops_of(scenario.machine, scenario.parameter_spread)


def setters_of(machine: RealMachine, loops: tuple[Loop, Loop], rated_rad_s: float) -> Setters:
    governor, exciter = loops
    return Setters(
        speed_rate_rad_s2=machine.speed_rate_pu_s * rated_rad_s,
        voltage_rate_pu_s=machine.voltage_rate_pu_s,
        deadband_rad_s=2 * math.pi * machine.deadband_hz,
        speed_response_s=governor.response_s,
        voltage_response_s=exciter.response_s,
    )


def _wander(grid: Interconnection | Island) -> dict[str, float]:
    """The fields of ``WanderConstants``. An island's speed does not read them."""
    large = grid if isinstance(grid, Interconnection) else Interconnection()
    return {
        "c1": large.c1,
        "c2": large.c2,
        "speed_intensity": 2 * math.pi * large.epsilon,
        "dispatch": 2 * math.pi * large.dispatch_hz_s,
        "dispatch_ticks": round(large.dispatch_every_s / TICK_S),
        "settling_steps": math.ceil(2 * large.dispatch_every_s * max(large.c1, large.c2**0.5)),
        "voltage_level": grid.voltage_level_pu,
        "voltage_intensity": grid.voltage_intensity,
        "voltage_decay": 1 / grid.voltage_memory_s,
    }
