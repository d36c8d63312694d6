"""Drive the environment yourself: steer on the measured phase, and close when it looks right."""

import gymnasium as gym
import numpy as np

env = gym.make("gym_gensync:GenSync-v0")

for seed in range(5):
    observation, info = env.reset(seed=seed)
    ended = False
    while not ended:
        seen = dict(zip(env.unwrapped.observation_names, observation, strict=True))
        gap = np.arctan2(seen["phase_gap_sin"], seen["phase_gap_cos"])
        slip = seen["slip_estimate_rad_s"]
        governor = -1.5 * gap - 2.5 * slip
        close = abs(gap) < 0.05 and abs(slip) < 0.1
        observation, reward, terminated, truncated, info = env.step([governor, float(close)])
        ended = terminated or truncated

    # The info holds the truth. Use it to score a controller, never inside one.
    print(
        f"seed {seed}: {info['outcome']} at {info['time_s']:.1f} s, true phase error "
        f"{info['phase_error_rad']:+.2f} rad under a spoof of {info['spoof_rad']:+.2f} rad"
    )
