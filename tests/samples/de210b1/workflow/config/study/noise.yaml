title: Noise and sampling
systems: [pendulum, duffing]
seeds: 5
realizations: 10
methods:
  auto: {estimator: auto}
sweeps:
  volatility: [0.01, 0.1, 1, 10, 100]               # times the system's own
  # These two keep the positions alone.
  sensor_noise: [0.001, 0.01, 0.1, 0.3, 1, 3, 10]   # as a share of their spread
  every: [3, 30, 100, 200, 400, 800, 1600]          # one sample in so many is kept
