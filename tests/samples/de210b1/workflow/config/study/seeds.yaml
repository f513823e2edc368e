title: Seeds
systems: [harmonic, pendulum, duffing, three_dof, wave, beam]
seeds: 20
methods:
  paper: {estimator: ensemble_mean, selection: {method: threshold}}  # with each system's paper.threshold and paper.library
  ensemble_mean: {estimator: ensemble_mean}
  pooled: {estimator: pooled}
