"""The environment ids. Registering them imports none of the simulation."""

from typing import Any

import gymnasium

from gym_gensync.envs.spec import GenSyncSpec

ENV_IDS = {
    "GenSync-v0": "The headline: a step or a ramp of up to 0.25π starts during the approach.",
    "GenSyncClean-v0": "No spoof.",
    "GenSyncOffset-v0": "The spoof is in place before the episode.",
    "GenSyncStress-v0": "Curved and repeated spoofs, dropped frames, latency, wrong parameters.",
    "GenSyncPaper-v0": "The paper's experiment: from rest, with a constant spoof of 0.125π.",
    "GenSyncPhaseDamping-v0": "The paper's phase-dependent damping, controlled every 1 ms.",
    "GenSyncHighOrder-v0": "The headline scenario on the Appendix's detailed machines.",
    "GenSyncReplay-v0": "The headline spoof on a recorded bus, given by recording=.",
    "GenSyncTwoPmu-v0": "Two PMUs with offsets. One carries any of six kinds of spoof.",
    "GenSyncThreePmu-v0": "Three PMUs with offsets. One carries any of six kinds of spoof.",
    "GenSyncField-v0": "A real machine= on a real grid=, with voltage, and those three PMUs.",
    "GenSyncChallenge/Deadline-v0": "Optimal control: close within 6 s, with no spoof.",
    "GenSyncChallenge/Spoof-v0": "Detecting a change: one PMU, with curved and repeated spoofs.",
    "GenSyncChallenge/Liar-v0": "Memory and inference: one of two PMUs lies.",
    "GenSyncChallenge/Swing-v0": "Identification: a diesel on an island whose load oscillates.",
    "GenSyncChallenge/Machine-v0": "Generalisation: a steam unit whose data are off by up to half.",
    "GenSyncChallenge/Blind-v0": "Active sensing: every clock is wrong, and one relay is polled.",
}
"""The ids in which the agent is the synchronizer, each with a line that describes it."""
ATTACKER_IDS = {
    "GenSyncAttacker-v0": "The attacker's side, against a fixed controller= on the id target=.",
}


def register_envs() -> None:
    # An env checks its own actions and call order and ends at its own horizon, so it needs none of
    # the default wrappers, each of which would cost as much as the physics.
    bare: dict[str, Any] = {"order_enforce": False, "disable_env_checker": True}
    for env_id in ENV_IDS:
        gymnasium.register(
            env_id,
            entry_point="gym_gensync.envs.single:GenSyncEnv",
            vector_entry_point="gym_gensync.envs.vector:GenSyncVectorEnv",
            kwargs={"env_id": env_id},
            **bare,
        )
    for env_id in ATTACKER_IDS:
        gymnasium.register(
            env_id,
            entry_point="gym_gensync.suite.attacker_env:GenSyncAttackerEnv",
            vector_entry_point="gym_gensync.suite.attacker_env:GenSyncAttackerVectorEnv",
            **bare,
        )
    # Gymnasium's own vector envs copy their spec from here.
    for env_id in ENV_IDS | ATTACKER_IDS:
        gymnasium.registry[env_id] = GenSyncSpec.of(gymnasium.registry[env_id])
