"""Every id, and one for each kind of part that is added from outside the package."""

import gymnasium as gym
import pytest
import toy_governor
import toy_plant
import toy_sensor

from gym_gensync import ENV_IDS, GenSyncEnv, GenSyncVectorEnv

TOY_ID, SENSOR_ID, GOVERNOR_ID = "Toy-v0", "ToySensor-v0", "ToyGovernor-v0"
_KEYWORDS = {
    TOY_ID: {"plant": toy_plant.ToyPlant.name},
    SENSOR_ID: {toy_sensor.SlipMeter.name: True},
    GOVERNOR_ID: {"env_id": "GenSyncField-v0", "machine": {"governor": toy_governor.OneLag.model}},
}
for _id, _keywords in _KEYWORDS.items():
    _points = {"entry_point": GenSyncEnv, "vector_entry_point": GenSyncVectorEnv}
    gym.register(_id, kwargs=_keywords, order_enforce=False, disable_env_checker=True, **_points)

# Code from outside is compiled afresh in each process.
WITH_OUTSIDE_PARTS = [
    *ENV_IDS,
    *(pytest.param(own, marks=pytest.mark.slow) for own in _KEYWORDS),
]
