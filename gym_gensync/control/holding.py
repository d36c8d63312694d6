"""What a controller owes a certificate that takes its setters to stop."""

from gym_gensync.arrays import Array, Observations
from gym_gensync.sensors.observation import BREAKER, COMMANDED
from gym_gensync.task.spaces import BREAKER_ACTION


def stop_setters(actions: Array, observations: Observations) -> Array:
    """The actions, with nothing moved from the command to close until the contacts meet."""
    is_closing = (actions[:, BREAKER_ACTION] > 0.5) | (observations[:, BREAKER] == COMMANDED)
    stopped = actions * ~is_closing[:, None]
    stopped[:, BREAKER_ACTION] = actions[:, BREAKER_ACTION]
    return stopped
