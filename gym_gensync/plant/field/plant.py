"""What the plant of real machines answers for: its checks, its constants and its design data."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.plant.field import equations
from gym_gensync.plant.field.buses import Interconnection, Island
from gym_gensync.plant.field.machines import KINDS, RealMachine
from gym_gensync.plant.field.response import SET_POINT, Loop, loops_of
from gym_gensync.plant.field.unit import UNIT_LAYOUT
from gym_gensync.plant.field.wander import TICK_S
from gym_gensync.plant.interface import NOISE_DEVIATIONS, AddCurve, Conditions, Entry, MotionLimits
from gym_gensync.plant.replay import ReplayPlant

# The fourth-order method is stable while a step times the fastest rate is below about 2.7. The
# longest steps keep the corners of a limit or the deadband within 0.1% of a set point's step.
_MOST_DECAY = 2.4
_LONGEST_GOVERNOR_STEP_S, _LONGEST_EXCITER_STEP_S = 0.025, 0.05
# A voltage setter that is quicker than this drives the field into a limit harder.
_GENTLE_RATE_PU_S = 0.04
_MOST_STEPS = 1000
# The loops are linearised, and this much more allows for their deadbands and limits.
_NONLINEAR_MARGIN = 1.1
_HINT = "start from GenSyncField-v0, which has a default for it"
_VOLTAGE_FIELDS = (
    *("voltage_limits_pu", "start_voltage_error_pu"),
    *("voltage_noise_std_pu", "voltage_offset_pu"),
)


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


class FieldPlant(ReplayPlant):
    name = "field"
    equations = equations
    actions = ("voltage_setter",)
    observations = (
        Entry("voltage_gap_pu", -10.0, 10.0, 0.03),
        Entry("own_voltage_pu", 0.0, 10.0),
        Entry("own_acceleration_rad_s2", -4000.0, 4000.0, 0.5),
        Entry("speed_set_point_gap_rad_s", -4000.0, 4000.0, 0.5),
        Entry("voltage_set_point_gap_pu", -10.0, 10.0, 0.01),
    )
    own_fields = ("machine", "grid", "recording", *_VOLTAGE_FIELDS)
    required_fields = dict.fromkeys(("machine", "grid", *_VOLTAGE_FIELDS), _HINT)
    runs_past_contact = False

    def unused_fields(self, scenario: Conditions) -> tuple[str, ...]:
        of_the_paper = (
            *("leader", "follower", "integral_gain", "governor_authority_pu", "participation"),
            *("sharing_start_s", "sharing_delay_s", "sharing_fade_s"),
        )
        has_load = isinstance(scenario.grid, Island)
        return of_the_paper + (() if has_load else ("load", "nominal_load_pu"))

    def check(self, scenario: Conditions) -> None:
        if scenario.recording is not None:
            super().check(scenario)
            if isinstance(scenario.grid, Island):
                raise ValueError("a recording is the bus: drop it, or grid='island'")
        if scenario.machine is not None:
            with _named("machine"):
                _unit(scenario, scenario.machine, _own_loops(scenario))
        if isinstance(island := scenario.grid, Island):
            with _named("grid: machine"):
                for load in scenario.load_limits[:2]:
                    _unit(scenario, island.machine, island.loops(scenario.parameter_spread, load))
        for name, room in self._rooms(scenario).items():
            start = max(map(abs, getattr(scenario, f"start_{name}") or [0]))
            if start > room.left:
                unit = "pu" if name.endswith("_pu") else "rad/s"
                raise ValueError(
                    f"machine: {room.cause} lets the follower go {room.reach:.3g} {unit} from "
                    f"nominal, but the bus can stray by {room.strayed:.3g}, and start_{name} "
                    f"adds {start:.3g} to that"
                )

    def greatest_load_pu(self, scenario: Conditions) -> float:
        """``check`` finds out whether an island's machine can carry its load."""
        return math.inf

    def start_limits(self, scenario: Conditions) -> dict[str, float]:
        return {name: max(room.left, 0.0) for name, room in self._rooms(scenario).items()}

    def _rooms(self, scenario: Conditions) -> dict[str, _Room]:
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

    def constants(self, scenario: Conditions, add_curve: AddCurve) -> dict[str, Any]:
        machine, grid, spread = scenario.machine, scenario.grid, scenario.parameter_spread
        assert machine is not None and grid is not None
        own = leader = _unit(scenario, machine, _own_loops(scenario))
        bus = equations.INTERCONNECTION if scenario.recording is None else equations.RECORDING
        droop = reactance = 0.0
        if isinstance(grid, Island):
            bus, reactance, governor = equations.ISLAND, grid.Xd1, dict(grid.machine.governor)
            droop = governor["R" if "R" in governor else "DROOP"]
            leader = _unit(scenario, grid.machine, grid.loops(spread, scenario.load_limits.low_pu))
        return super().constants(scenario, add_curve) | {
            "longest_step": TICK_S,
            "bus": bus,
            "speed_rate": machine.speed_rate_pu_s,
            "voltage_rate": machine.voltage_rate_pu_s,
            "island_droop": droop,
            "island_reactance": reactance,
            "wander": _wander(grid),
            "own": own,
            "island": leader,
        }

    def _bus_limits(self, scenario: Conditions) -> dict[str, Any]:
        grid, spread = scenario.grid, scenario.parameter_spread
        assert grid is not None
        if isinstance(grid, Island):
            return grid.limits_under(scenario.load_limits, spread, scenario.nominal_speed_rad_s)
        speed = self.recorded_limits(scenario) if scenario.recording else grid.speed_limits()
        return speed | grid.voltage_limits()

    def motion_limits(self, scenario: Conditions) -> MotionLimits:
        """The follower's are the most that any movement of its setters can bring about."""
        (governor, exciter), setters = _own_loops(scenario), _setters(scenario)
        speed_rate = _NONLINEAR_MARGIN * setters.speed_rate_rad_s2
        voltage_rate = _NONLINEAR_MARGIN * setters.voltage_rate_pu_s
        bus: dict[str, Any] = {"bus_angle_jitter_rad": 0.0} | self._bus_limits(scenario)
        return MotionLimits(
            **bus,
            follower_acceleration_rad_s2=speed_rate * governor.peak_gain(SET_POINT),
            follower_drag_per_s=0.0,
            follower_jerk_rad_s3=speed_rate * governor.peak_gain(SET_POINT, 1),
            follower_voltage_rate_pu_s=voltage_rate * exciter.peak_gain(SET_POINT),
        )

    def design_data(self, scenario: Conditions) -> dict[str, Any]:
        return {"bus_model": None, "machine": scenario.machine, "setters": _setters(scenario)}


@contextlib.contextmanager
def _named(field: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None


def _own_loops(scenario: Conditions) -> tuple[Loop, Loop]:
    return loops_of(scenario.machine, scenario.parameter_spread)


def _setters(scenario: Conditions) -> Setters:
    machine, (governor, exciter) = scenario.machine, _own_loops(scenario)
    assert machine is not None
    return Setters(
        speed_rate_rad_s2=machine.speed_rate_pu_s * scenario.nominal_speed_rad_s,
        voltage_rate_pu_s=machine.voltage_rate_pu_s,
        deadband_rad_s=2 * math.pi * machine.deadband_hz,
        speed_response_s=governor.response_s,
        voltage_response_s=exciter.response_s,
    )


def _steps(loop: Loop, step_s: float, longest_s: float) -> int:
    steps = math.ceil(step_s * max(loop.fastest_rate / _MOST_DECAY, 1 / longest_s) - 1e-9)
    if steps > _MOST_STEPS:
        raise ValueError(f"{loop.name}: its time constants are too short to simulate")
    return steps


def _unit(scenario: Conditions, machine: RealMachine, loops: tuple[Loop, Loop]) -> dict[str, Any]:
    """The fields of ``UnitConstants``."""
    (governor, exciter), step_s = loops, min(scenario.control_period_s, TICK_S)
    varied = {"rotor.deadband": 2 * math.pi * machine.deadband_hz / scenario.nominal_speed_rad_s}
    fixed = {
        "rotor.setter.span": machine.speed_range_pu,
        "winding.setter.span": machine.voltage_range_pu,
    } | {f"winding.{name}": value for name, value in exciter.fixed}
    for loop, control, part in ((governor, machine.kind, "rotor"), (exciter, "exciter", "winding")):
        fixed |= {f"{control}.{name}": value for name, value in loop.control}
        varied |= {f"{control}.{name}": value for name, value in loop.varied_parameters.items()}
        varied |= {f"{part}.{name}": value for name, value in loop.varied}
    nominal, spread = np.zeros((2, UNIT_LAYOUT.words))
    for name, value in (fixed | varied).items():
        word = UNIT_LAYOUT.word_of(name)
        nominal[word], spread[word] = value, scenario.parameter_spread * (name in varied)
    haste = math.sqrt(max(machine.voltage_rate_pu_s / _GENTLE_RATE_PU_S, 1.0))
    return {
        "kind": list(KINDS).index(machine.kind),
        "governor_steps": _steps(governor, step_s, _LONGEST_GOVERNOR_STEP_S),
        "exciter_steps": _steps(exciter, step_s, _LONGEST_EXCITER_STEP_S / haste),
        "nominal": nominal,
        "spread": spread,
    }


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
