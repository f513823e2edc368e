title: Blocks that are not there
systems: [duffing]
seeds: 40
methods:
  auto: {estimator: auto}
changes:   # a damped oscillator in steady random motion. Its period is about 2 s, and its spread 0.5
  parameters: {k: 4, alpha: 3, c: 0.3, sigma: 1}
  lagrangian: x_t**2/2 - k*x**2/2 - alpha*x**4/4
  dissipation: c*x_t**2/2
  start: {}
  sampling: {realizations: 1, duration: 1000, step: 0.05}
  sensors: {x: 0.003}
faults:   # none but white noise in the sensor
  noise of a position:
    sizes: [0.0001, 0.003, 0.03]
    changes: {sensors: {x: size}}
  noise of a position at a step of 0.2:
    sizes: [0.003]
    changes: {sensors: {x: size}, sampling: {realizations: 1, duration: 2000, step: 0.2}}
  noise of a velocity:
    sizes: [0.03]
    changes: {sensors: {x_t: size}}
  noise of a position and its velocity:
    sizes: [0.01]
    changes: {sensors: {x: size, x_t: size}}
