"""Choosing a governor apart from the machine's kind, and adding one from outside."""

import pickle
import types
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import toy_governor
from helpers import rates
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from toy_governor import OneLag

from gym_gensync import (
    Hygov,
    RealMachine,
    Tgov1,
    evaluate,
    load_scenario,
    register_governor,
    save_scenario,
)
from gym_gensync.plant.field.governors import GOVERNORS
from gym_gensync.plant.field.machines import KINDS
from gym_gensync.plant.field.settling import SteadyUnits
from gym_gensync.scenario.files import resolve_scenario

FIELD = "GenSyncField-v0"


def slips(machine, steps=40, **fields):
    """While the speed's set point rises at its full rate."""
    env = gym.make(FIELD, machine=machine, **fields)
    env.reset(seed=0, options={"slip_rad_s": 0.0})
    return np.array([env.step([1, -1, 0])[4]["slip_rad_s"] for _ in range(steps)])


@pytest.mark.parametrize("governor", ["TGOV1", "tgov1", {"model": "TGOV1"}, Tgov1()])
def test_a_hydro_unit_with_a_tgov1_moves_as_a_steam_unit_with_its_rotor(governor):
    hydro = RealMachine(kind="hydro", governor=governor)
    steam = RealMachine(kind="steam", H=hydro.H, Td0=hydro.Td0, loss_pu=hydro.loss_pu)
    assert (hydro.kind, hydro.H, hydro.governor) == ("hydro", 4.41, Tgov1())
    assert np.array_equal(slips(hydro), slips(steam))
    assert np.abs(slips(hydro) - slips("hydro")).max() > 0.1


def test_a_mapping_changes_the_governor_that_is_there_unless_it_names_another():
    machine = RealMachine(kind="hydro", governor={"model": "TGOV1", "T1": 0.3})
    assert machine.replace(governor={"R": 0.04}).governor == Tgov1(T1=0.3, R=0.04)
    assert machine.replace(governor={"model": "HYGOV", "Tw": 1}).governor == Hygov(Tw=1)
    assert machine.replace(H=3).governor == machine.governor
    with pytest.raises(ValueError, match="governor: unknown argument 'Tw'"):
        machine.replace(governor={"Tw": 1})
    with pytest.raises(ValueError, match="unknown governor 'TGOV'"):
        machine.replace(governor="TGOV")


MACHINES = st.fixed_dictionaries(
    {"kind": st.sampled_from(list(KINDS)), "governor": st.sampled_from(sorted(GOVERNORS))}
).map(lambda fields: RealMachine(H=6, **fields))


@given(MACHINES, MACHINES)
def test_any_governor_on_any_kind_survives_a_file(tmp_path_factory, true, told):
    scenario = resolve_scenario(FIELD, machine=true, told={"machine": told}, parameter_spread=0)
    save_scenario(scenario, file := tmp_path_factory.mktemp("governors") / "own.toml")
    assert load_scenario(file) == pickle.loads(pickle.dumps(scenario)) == scenario


def test_the_command_line_chooses_a_model_and_its_parameters(gensync):
    chosen = ("--set", "machine.governor.model=TGOV1", "--set", "machine.governor.T1=0.375")
    listed = gensync("fields", "machine.governor", "--machine", "hydro", *chosen)
    assert '"TGOV1"' in listed and "0.375" in listed and "governor.Tw" not in listed


def test_one_from_outside_follows_its_transfer_function():
    machine = RealMachine(governor=OneLag(T=0.2, R=0.1), deadband_hz=0)
    still = {"grid": {"epsilon": 0, "dispatch_hz_s": 0}, "parameter_spread": 0}
    lagging = 2 * machine.H * 0.1
    times = 0.1 * np.arange(41)
    ramp = 120 * np.pi * machine.speed_rate_pu_s * times
    expected = signal.lsim(([1], [lagging * 0.2, lagging, 1]), ramp, times)[1]
    np.testing.assert_allclose(slips(machine, **still), expected[1:], atol=1e-5)


@pytest.mark.slow
def test_one_from_outside_is_evaluated_on_workers_and_can_carry_an_island(tmp_path):
    machine = {"kind": "gas", "governor": "ONELAG"}
    result = evaluate("certified", FIELD, machine=machine, episodes=20, workers=2, out=tmp_path)
    assert rates(result, "certified")["safe"] == 1
    assert result.summary["scenario"]["machine"]["governor"]["model"] == "ONELAG"
    island = {"kind": "island", "machine": machine | {"deadband_hz": 0}}
    fields = {"grid": island, "load": 0.6, "nominal_load_pu": 0.5, "parameter_spread": 0}
    env = gym.make(FIELD, observe="state", **fields)
    env.reset(seed=0)
    seen = dict(zip(env.observation_names, env.step([0, -1, 0])[0], strict=True))
    assert seen["true_bus_speed_rad_s"] == pytest.approx(-120 * np.pi * 0.05 * 0.1)


def test_one_from_outside_gets_the_checks_of_the_others():
    with pytest.raises(ValueError, match=r"governor\.PMAX is 0\.05, which leaves no room"):
        gym.make(FIELD, machine={"governor": OneLag(PMAX=0.05)})


def other(state=toy_governor.State, **changes):
    equations = types.SimpleNamespace(**vars(toy_governor) | {"State": state})
    return type("Other", (OneLag,), {"model": "OTHER", "equations": equations} | changes)


def state_of(*names):
    return NamedTuple("State", [(name, float) for name in names])


@pytest.mark.parametrize(
    ("governor", "cause"),
    [
        (OneLag(), "expected a subclass of Governor"),
        (other(model="tgov1"), "already a governor named TGOV1"),
        (other(equations=types.SimpleNamespace()), "lack State, settle, rates, limit"),
        (other(state_of("speed", "turned")), "must begin with turned and speed"),
        (other(state_of("turned", "speed", *(f"x{n}" for n in range(59)))), "over 64 parameters"),
    ],
)
def test_a_faulty_governor_is_refused(governor, cause):
    before = dict(GOVERNORS)
    with pytest.raises(ValueError, match=cause):
        register_governor(governor)
    assert before == GOVERNORS


def test_one_from_outside_settles_on_its_droop_or_is_told_why_not(monkeypatch):
    fields = {"machine": {"governor": "ONELAG", "deadband_hz": 0}, "parameter_spread": 0}
    fields |= {"start_slip_rad_s": 0.3, "episodes": 1}

    def close(observations):
        return 0 * observations[..., :3] + [0, 1, 0]

    rows = evaluate(close, "GenSyncField-v0", **fields).episodes
    expected = rows["contact_slip_rad_s"][0] / (120 * np.pi * 0.05)
    assert rows["settled_power_pu"][0] == pytest.approx(expected, abs=2e-5)
    units = SteadyUnits(OneLag, np.ones((1, 200)))
    monkeypatch.setattr(toy_governor, "settle", lambda p, rotor: setattr(rotor, "reference", 0))
    with pytest.raises(ValueError, match=r"must raise rotor\.reference"):
        units.droop_line(np.zeros(1), np.zeros(1))
