# PPO for the RL Baselines3 Zoo. docs/training.md has the command.
GenSyncClean-v0: &clean
  policy: MlpPolicy
  n_timesteps: !!float 2e6
  n_envs: 64
  n_steps: 256
  batch_size: 1024
  n_epochs: 5
  gamma: 0.995
  gae_lambda: 0.95
  learning_rate: lin_2e-3
  # Little noise at first, or the breaker closes within a few steps and no approach is ever seen.
  policy_kwargs: "dict(log_std_init=-1.5, net_arch=[64, 64])"

GenSync-v0:
  <<: *clean
  n_timesteps: !!float 3e6
  env_wrapper: gym_gensync.FilteredObservation
