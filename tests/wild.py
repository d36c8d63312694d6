"""Random scenarios of every plant under wild actions, and whether the truth stays in the set.

python tests/wild.py 2000 [--first 0] [--workers 2]

The tests run the first few. Many of the scenarios have no noise and a still bus, so that nothing
hides a limit that is too low.
"""

import argparse
import collections
import math
import multiprocessing
import warnings

import gymnasium as gym
import numpy as np
from helpers import wrapped

from gym_gensync import Certifier, DataSheet, Machine, Nominal, RealMachine, Recording
from gym_gensync.task.certificate import margins_view, packed_margins

PLANTS = ("field", "second_order", "field", "high_order", "field", "replay", "phase_damping")
KINDS = ("diesel", "gas", "steam", "hydro")


class Dice:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def within(self, low, high):
        return float(np.exp(self.generator.uniform(math.log(low), math.log(high))))

    def pick(self, *options):
        return options[self.generator.integers(len(options))]

    def maybe(self, low, high):
        return self.pick(0.0, self.within(low, high))

    def scaled(self, record, names, factor):
        """About half of these fields, each up to so many times larger or smaller."""
        chosen = (name for name in names if self.pick(True, False))
        return {name: getattr(record, name) * self.within(1 / factor, factor) for name in chosen}


def load(dice, mean):
    swing, rate = mean * dice.within(0.005, 0.2), dice.within(0.001, 0.2)
    shape = {"mean_pu": mean, "swing_pu": swing, "rate_pu_s": rate}
    times = np.cumsum([dice.within(0.2, 10) for _ in range(30)])
    return dice.pick(
        mean,
        {"shape": "random", "redraw_s": dice.within(0.5, 50)} | shape,
        {"shape": "random", "redraw_s": dice.within(0.5, 50)} | shape,
        {"shape": "oscillating", "amplitude_pu": (0, swing / 3)} | shape,
        {"shape": dice.pick("triangle", "sine"), "start_s": 1} | shape,
        (times, mean + swing * dice.generator.choice([-1, 1], 30)),
    )


def recording(dice):
    time = np.arange(0, 100, 1 / dice.pick(1, 10, 30))
    speed = dice.within(0.01, 1) * np.sin(time * dice.within(0.02, 3))
    speed += dice.maybe(0.01, 0.5) * (time > 40)
    noise = dice.generator.normal(0, dice.maybe(1e-4, 3e-3), len(time))
    return Recording(time, np.cumsum(speed) * time[1] + noise)


def real_machine(dice, factor):
    usual = RealMachine(kind=dice.pick(*KINDS))
    fixed = (*usual.governor.limits, *usual.governor.settings)
    names = [name for name, _ in usual.governor if name not in fixed]
    exciter = dice.scaled(usual.exciter, ("TA_TB", "TB", "K", "TE"), 3)
    return dice.scaled(usual, ("H", "Td0", "loss_pu"), factor) | {
        "kind": usual.kind,
        "governor": dice.scaled(usual.governor, names, factor),
        "exciter": exciter | dice.pick({}, {}, {"EMAX": dice.within(1.08, 3)}, {"EMIN": 0.85}),
        "deadband_hz": dice.pick(0.0, 0.036, dice.within(0.005, 0.2)),
        "speed_rate_pu_s": dice.within(0.0003, 0.03),
        "speed_range_pu": dice.pick(0.05, dice.within(0.015, 0.2)),
        "voltage_rate_pu_s": dice.within(0.002, 0.1),
    }


def field(dice):
    still = {"epsilon": 0, "dispatch_hz_s": 0, "voltage_std_pu": 0}
    wandering = {"epsilon": dice.within(1e-4, 3e-3), "c1": dice.within(0.005, 0.5)}
    island = {"kind": "island", "machine": real_machine(dice, 1.5), "voltage_std_pu": 0}
    island["machine"]["exciter"].pop("EMAX", None)
    mean = dice.within(0.1, 0.8)
    on_island = {"grid": island, "load": load(dice, mean)}
    on_island["nominal_load_pu"] = dice.pick(None, mean * dice.within(0.6, 1.2))
    bus = dice.pick(
        *[{"grid": still}] * 2, {"grid": wandering}, {"recording": recording(dice)}, on_island
    )
    return bus | {
        "machine": real_machine(dice, 2.5),
        "parameter_spread": dice.pick(0.0, 0.1, 0.2, 0.3),
        "start_voltage_error_pu": (-0.03, 0.03),
        "voltage_noise_std_pu": dice.maybe(1e-5, 1e-3),
        "voltage_offset_pu": dice.maybe(1e-4, 5e-3),
    }


def papers(dice, plant):
    fields = {"plant": plant, "governor_authority_pu": dice.within(0.01, 3)}
    if plant == "high_order":
        names = ("droop", "actuator_gain_per_s", "engine_time_s", "d_transient_time_s")
        machines = [dice.scaled(DataSheet(), names, 3) for _ in range(2)]
    else:
        dampers = dict.fromkeys(("q_damper_pu_s", "d_damper_pu_s"), dice.within(1e-5, 3))
        machines = [dice.scaled(Machine(), ["damping_pu_s"], 10) for _ in range(2)]
        machines[0] |= dice.pick({}, dampers, dice.scaled(Machine(), dampers, 30))
        fields["parameter_spread"] = dice.pick(0.0, 0.2, 0.2 if plant == "replay" else 0.4)
    leader, follower = (own | {"inertia_pu_s2": dice.within(0.004, 5)} for own in machines)
    if plant == "replay":
        return fields | {"follower": follower, "recording": recording(dice)}
    if plant == "phase_damping":
        fields |= {"control_period_s": 0.001, "damping_ripple": dice.maybe(0.005, 0.9)}
        fields["nominal_frequency_hz"] = dice.pick(60, 50, dice.within(1, 400))
    mean = dice.within(0.1, 0.5)
    return fields | {
        "leader": leader,
        "follower": follower,
        "integral_gain": dice.within(0.001, 1),
        "load": load(dice, mean),
        "nominal_load_pu": dice.pick(None, mean * dice.within(0.7, 1.1)),
    }


def scenario_of(seed):
    """The id and the keywords of a scenario, which may yet be refused."""
    dice, plant = Dice(seed), PLANTS[seed % len(PLANTS)]
    fields = {"control_period_s": dice.pick(0.02, 0.05, 0.1, 0.1, 0.1, 0.25), "horizon_s": 90}
    fields |= field(dice) if plant == "field" else papers(dice, plant)
    period = fields["control_period_s"]
    fields |= {"breaker_delay_s": period * dice.pick(1, 1, 2, 4), "breaker_scatter_s": 0}
    fields |= {"slow_breaker_probability": 0, "latency_s": period * dice.pick(0, 0, 1, 3)}
    fields |= {"pmus": 1, "spoofed_pmus": 0, "noise_std_rad": 0, "pmu_offset_rad": 0}
    if dice.pick(True, False):
        fields |= {"pmus": (pmus := dice.pick(1, 2, 3, 5)), "spoofed_pmus": pmus // 2}
        fields |= {
            "noise_std_rad": dice.maybe(1e-4, 0.01),
            "pmu_offset_rad": dice.maybe(0.001, 0.1),
        }
        fields["dropout_probability"] = dice.maybe(0.05, 0.8)
    if dice.pick(True, False, False):
        relay = {"window_rad": dice.within(0.1, 2.5), "error_rad": dice.maybe(0.005, 0.2)}
        relay |= {"poll_s": period * dice.within(1, 40), "age_s": period * dice.maybe(1, 30)}
        fields |= {"clock_offset_rad": dice.pick(math.pi, dice.within(0.01, 3))}
        fields |= {
            "clock_drift_rad_s": dice.maybe(1e-4, 0.02),
            "local_relay": dice.pick(relay, None),
        }
    return "GenSyncField-v0" if plant == "field" else "GenSync-v0", fields


def wild_actions(generator, size, width):
    """Pushes of all lengths, full or gentle, and rests in which every setter stands still."""
    longest = np.exp(generator.uniform(0, math.log(400), (size, width)))
    sizes = generator.choice([1, 1, 1, 0.3, 0.03], (size, 1))
    pushes, rests = generator.choice([-1.0, 1.0], (size, width)), np.zeros((size, 1), bool)
    while True:
        pushes = np.where(generator.random(pushes.shape) * longest < 1, -pushes, pushes)
        rests ^= generator.random(rests.shape) < np.where(rests, 0.15, 0.04)
        actions = np.where(rests, 0.0, sizes * pushes)
        actions[:, 1] = 0
        yield actions


def worst_shares(env, steps, hold=False, seed=0):
    """The largest share of the set's radius by which the phase, the slip and the voltage miss.

    Each set is held to the truth of its own step, and to that of every step up to the contact that
    it speaks of. With ``hold``, that is only while the setters stand still.
    """
    scenario, size = env.scenario, env.num_envs
    certifier = Certifier(nominal := Nominal.of(scenario), hold)
    margins = margins_view(nominal, packed_margins(nominal, hold)[0])
    lag = math.floor(scenario.longest_breaker_delay_s / scenario.control_period_s + 1e-9)
    sets, worst = collections.deque(maxlen=lag + 1), np.zeros(3)
    actions = wild_actions(np.random.default_rng(seed), size, len(env.action_names))
    (observations, info), state = env.reset(seed=seed), None
    starts, ended = np.ones(size, bool), np.zeros(size, bool)
    for _ in range(steps):
        found, state = certifier.update(observations, state, starts)
        far_end = state[:, margins.voltmeter.kept + 1] if scenario.machine else None
        sets.append((found, far_end, ~ended))
        for then, far_end, applies in sets:
            applies &= ~ended
            misses = [
                np.abs(wrapped(info["phase_error_rad"] - then.phase_rad)) / then.phase_radius_rad,
                np.abs(info["slip_rad_s"] - then.slip_rad_s) / then.slip_radius_rad_s,
                np.zeros(size),
            ]
            if scenario.machine:
                off = np.abs(info["voltage_error_pu"] - margins.voltmeter.middle)
                # An observation has single precision, and may be all that there is to doubt.
                misses[2] = (off - 1e-6) * margins.voltmeter.scale / far_end
            worst = np.maximum(worst, np.where(applies, misses, 0).max(axis=1))
        action, starts = next(actions), ended
        for _, _, applies in sets if hold else ():
            applies &= ~action.any(axis=1)
        observations, _, terminated, truncated, info = env.step(action)
        ended = terminated | truncated
    return worst


def trial(seed, size=32, steps=900):
    """The plant, and the worst share with free setters and with held ones, or why there is none."""
    env_id, fields = scenario_of(seed)
    plant = fields.get("plant", "field")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            env = gym.make_vec(env_id, size, **fields)
        except ValueError:
            return plant, "refused"
        nominal = Nominal.of(env.scenario)
        if nominal.why_unbounded or nominal.motion_limits.bus_jumps:
            return plant, "warned"
        holds = [False, True] if nominal.held_limits else [False]
        return plant, np.array([worst_shares(env, steps, hold, seed) for hold in holds])


def main():
    parser = argparse.ArgumentParser(description="Drive random scenarios with wild actions.")
    parser.add_argument("scenarios", type=int, help="how many to drive, besides those refused")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    counts, worst = collections.defaultdict(collections.Counter), collections.defaultdict(float)
    seeds = range(arguments.first, arguments.first + 10 * arguments.scenarios)
    with multiprocessing.Pool(arguments.workers) as pool:
        for seed, (plant, shares) in zip(seeds, pool.imap(trial, seeds), strict=False):
            counts[plant][shares if isinstance(shares, str) else "driven"] += 1
            if not isinstance(shares, str):
                worst[plant] = max(worst[plant], shares.max())
                if not shares.max() <= 1:
                    counts[plant]["outside"] += 1
                    print(f"seed {seed}, {plant}: {shares.round(3).tolist()}", flush=True)
            if sum(own["driven"] for own in counts.values()) == arguments.scenarios:
                break
    for plant, own in counts.items():
        print(f"{plant}: {dict(own)}, largest share of a radius {worst[plant]:.4f}")


if __name__ == "__main__":
    main()
