"""The task on top of the physics: action, observation, reward and the verdict on a closure."""
