title: Ensemble size
systems: [harmonic, pendulum, duffing]
seeds: 10
methods:
  ensemble_mean: {estimator: ensemble_mean}
  pooled: {estimator: pooled}
sweeps:
  realizations: [1, 3, 10, 30, 100, 300, 1000]
