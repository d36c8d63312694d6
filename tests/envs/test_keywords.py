"""Each part declares its keywords, and one that would have no effect gets a warning."""

import dataclasses
import inspect
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import assert_same, drifter, governor, infos_of
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Certifier, Nominal, Scenario, evaluate, save_scenario
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.scenario.registry import PLANTS, fields_of

FIELD, REPLAY, USUAL = "GenSyncField-v0", "GenSyncReplay-v0", "GenSync-v0"
# An id, keywords of which the first does nothing there, and further ones that give it an effect.
IDLE = [
    (FIELD, {"load": "steps"}, {"grid": "island"}),
    (FIELD, {"load": "random"}, {"grid": "island"}),
    (FIELD, {"integral_gain": 0.01}, None),
    (REPLAY, {"load": 0.3}, {"after_close": "run"}),
    (REPLAY, {"leader": {"inertia_pu_s2": 2}}, None),
    (REPLAY, {"participation": 0.3, "after_close": "run"}, None),
    (USUAL, {"participation": 0.3}, {"after_close": "run"}),
    (USUAL, {"sharing_delay_s": 1}, {"after_close": "run"}),
    (USUAL, {"slow_breaker_s": 0.5}, {"slow_breaker_probability": 0.5}),
    (USUAL, {"slow_breaker_probability": 0.5}, {"told": {"slow_breaker_s": 0.5}}),
    (USUAL, {"spoof": "ramp", "spoofed_pmus": 0}, {"spoofed_pmus": 1}),
    (USUAL, {"attack_bound_rad": 0.1}, {"spoof": drifter(1)}),
]


def said_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught if "no effect" in str(each.message)]


@pytest.mark.parametrize(("env_id", "idle", "remedy"), IDLE)
def test_an_idle_keyword_is_named_once_and_is_truly_idle(env_id, needed, idle, remedy):
    name, envs = next(iter(idle)), []
    (said,) = said_by(lambda: envs.append(gym.make(env_id, **needed, **idle)))
    assert said.startswith(f"{name} has no effect on the simulation: it needs ")
    envs.append(gym.make(env_id, **needed, **{key: idle[key] for key in idle if key != name}))
    runs = [(env.reset(seed=1), infos_of(env, governor(0, 60, 0.03))) for env in envs]
    assert_same(*runs)
    if remedy:
        assert said_by(lambda: gym.make(env_id, **needed, **idle | remedy)) == []


@pytest.mark.filterwarnings("default:.* has no effect on the simulation")
def test_every_way_of_giving_a_keyword_warns_once(gensync, capsys, empty_folder):
    (empty_folder / "own.toml").write_text("participation = 0.3")
    for call in (
        lambda: gym.make_vec(USUAL, 2, participation=0.3),
        lambda: gym.make(USUAL, scenario="own.toml"),
        lambda: gym.make(USUAL, scenario=Scenario(participation=0.3).replace(horizon_s=5)),
        lambda: evaluate("random", episodes=501, horizon_s=1, participation=0.3),
    ):
        assert len(said_by(call)) == 1
    from gym_gensync.cli import main

    assert main(["fields", "participation", "--set", "participation=0.3"]) == 0
    assert capsys.readouterr().err.count("warning: participation has no effect") == 1


def test_no_id_warns_of_its_own_values_even_from_a_saved_file(make, env_id, tmp_path):
    assert said_by(lambda: save_scenario(make().scenario, tmp_path / "own.toml")) == []
    assert said_by(lambda: gym.make(env_id, scenario=tmp_path / "own.toml")) == []
    assert said_by(lambda: gym.make(env_id, scenario=Scenario(**dict(make().scenario)))) == []


def test_an_attackers_budget_and_a_keyword_that_turns_a_thing_off_are_not_idle():
    budget = {"controller": "autosync", "attack_bound_rad": 0.1}
    assert said_by(lambda: gym.make("GenSyncAttacker-v0", **budget).spec.to_json()) == []
    off = {"slow_breaker_s": 0, "recording": None, "spoof": "none", "spoofed_pmus": 0}
    assert said_by(lambda: gym.make(USUAL, **off)) == []


def test_what_was_asked_for_is_no_part_of_a_scenarios_value():
    asked, plain = Scenario(horizon_s=120), Scenario()
    assert (asked, hash(asked), repr(asked)) == (plain, hash(plain), repr(plain))
    assert asked.model_dump(warnings=False).keys() == Scenario.model_fields.keys()


def test_each_keyword_is_declared_once():
    declared = [name for own in Scenario.__mro__ for name in vars(own).get("__annotations__", ())]
    assert [name for name in Scenario.model_fields if declared.count(name) != 1] == []


def test_real_machines_take_none_of_the_papers_keywords():
    assert not isinstance(PLANTS["field"], type(PLANTS["second_order"]))
    assert fields_of("field") & fields_of("replay") == {"recording"}


@given(st.floats(0, 0.1), st.floats(0, 0.5), st.integers(1, 4))
def test_design_data_can_be_built_by_position_and_changed_as_a_dataclass(noise, latency, pmus):
    fields = {"noise_std_rad": noise, "latency_s": latency, "pmus": pmus}
    nominal = Nominal.of(resolve_scenario(FIELD, **fields))
    names = list(inspect.signature(Nominal).parameters)
    assert names[:4] == ["control_period_s", "breaker_delay_s", "latency_s", "noise_std_rad"]
    assert (nominal.noise_std_rad, nominal.pmus) == (noise, pmus)
    assert 0 <= nominal.latency_s - latency + 1e-9 < 0.1 + 1e-9
    rebuilt = Nominal(*(getattr(nominal, name) for name in names[:28]))
    assert rebuilt.sensors == nominal.sensors
    # Only the voltage is out of its limits, which a certificate without the voltmeter would miss.
    quiet = dataclasses.replace(rebuilt, spoofed_pmus=0, phase_limit_rad=np.pi, slip_limit_rad_s=99)
    seen = np.zeros((2, len(nominal.spaces.observation)), np.float32)
    seen[:, 8] = 0.025, 0.2
    assert Certifier(quiet).update(seen, None, None)[0].holds.tolist() == [True, False]
