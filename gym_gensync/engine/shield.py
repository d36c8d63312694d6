"""The shield, compiled: a close command is ignored unless the certificate holds.

``history`` is one slot's, and has the certificate's state after the frames in transit.
"""

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.engine.episode import commands_breaker
from gym_gensync.engine.state import Settings, Slot
from gym_gensync.task.certificate import certify, follow


@equation
def watch(history: Array, settings: Settings, observation: Observations, starts: bool) -> None:
    """The shield sees each observation as the agent does, and nothing else."""
    follow(history[:, settings.pmu.latency_frames :], observation, settings.margins, starts)


@equation
def blocks(slot: Slot, history: Array, settings: Settings) -> bool:
    """Withdraw the slot's close command, if it has one that is not certified."""
    if not (slot.running and commands_breaker(slot)):
        return False
    if certify(history[:, settings.pmu.latency_frames :], settings.margins)[4]:
        return False
    slot.breaker_action = 0.0
    return True
