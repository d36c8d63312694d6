"""The task on top of the physics: action, observation, design data, reward and verdict."""
