"""With ``NUMBA_DISABLE_JIT=1`` the same equations run in the interpreter."""

import json
import os

import numpy as np
import pytest

EPISODES = """
import json, sys, warnings
import gymnasium as gym, numpy as np, gym_gensync

warnings.simplefilter("error", RuntimeWarning)
time, rows = np.arange(0, 9, 0.05), []
recording = gym_gensync.Recording(time, np.sin(time))
for env_id in gym_gensync.ENV_IDS:
    fields = {"recording": recording} if "Replay" in env_id else {}
    if "Field" in env_id:
        env = gym.make(env_id, grid="island", spoof="decoy")
    elif "Swing" in env_id or "Machine" in env_id:
        env = gym.make(env_id)
    else:
        if "Damping" not in env_id:
            fields |= {"horizon_s": 1.5, "after_close": "run", "sharing_delay_s": 0.3}
        env = gym_gensync.FilteredObservation(gym.make(env_id, **fields))
    env.reset(seed=2**64 - 5)
    for step in range(100):
        action = [0.7, step == 6, -0.4][: env.action_space.shape[0]]
        observation, reward, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            break
    rows += [*observation.tolist(), reward, info["contact_slip_rad_s"]]
envs = gym.make_vec("GenSyncStress-v0", 35)
envs.reset(seed=0)
rows += envs.step(np.zeros((35, 2)))[0].ravel().tolist()
for kind in ("gas", "steam", "hydro"):
    envs = gym.make_vec("GenSyncField-v0", 2, machine=kind)
    envs.reset(seed=0)
    rows += [envs.step(np.ones((2, 3)) * [1, 0, 1])[0].ravel().tolist() for _ in range(5)][-1]
envs = gym.make_vec("GenSyncThreePmu-v0", 3, shield=True, spoof="decoy", latency_s=0.1)
envs.reset(seed=0, options={"phase_error_rad": 0, "slip_rad_s": 0})
for _ in range(12):
    observations, *_, info = envs.step(np.ones((3, 2)) * [0, 1])
    rows += [*observations.ravel().tolist(), *info["shield_blocked"].tolist()]
print(json.dumps([*rows, float(gym_gensync.closure_inrush(0.3).peak_current_pu)]))
"""
BREAKPOINT = """
import sys, gymnasium as gym

def debugger(frame, event, argument):
    if frame.f_code.co_name == "advance_free_follower":
        print(frame.f_locals["grid"].governor, "follower_speed=" in repr(frame.f_locals["grid"]))

env = gym.make("gym_gensync:GenSyncClean-v0", load=0.5)
env.reset(seed=0)
sys.settrace(debugger)
env.step([0.25, 0])
"""
PLAIN = os.environ | {"NUMBA_DISABLE_JIT": "1"}


@pytest.mark.slow
def test_every_id_gives_the_compiled_results(python):
    plain, compiled = json.loads(python(EPISODES, env=PLAIN)), json.loads(python(EPISODES))
    np.testing.assert_allclose(plain, compiled, rtol=1e-6, atol=1e-5)


@pytest.mark.slow
def test_a_debugger_stops_in_an_equation_and_reads_its_state(python):
    assert python(BREAKPOINT, env=PLAIN).split() == ["0.25", "True"]
