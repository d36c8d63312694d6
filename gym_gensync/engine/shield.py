"""The shield, compiled: a close command is ignored unless the certificate holds.

``history`` is one slot's, and has the certificate's state after the frames in transit.
"""

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.engine.state import Settings
from gym_gensync.task.certificate import certify, follow


@equation
def watch(history: Array, settings: Settings, observation: Observations, starts: bool) -> None:
    """The shield sees each observation as the agent does, and nothing else."""
    follow(history[:, settings.pmu.latency_frames :], observation, settings.margins, starts)


@equation
def permits(history: Array, settings: Settings) -> bool:
    return certify(history[:, settings.pmu.latency_frames :], settings.margins)[4]
