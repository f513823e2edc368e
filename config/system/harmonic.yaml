format: 1
title: Harmonic oscillator

coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2
volatility: {x: sigma}
parameters: {k: 1000, sigma: 1}
units: {time: s, x: m}

start: {x: 0.5}
sampling: {realizations: 200, duration: 1, step: 1.0e-4}
stream: harmonic
prediction: {duration: 3}

paper:
  parameters: {k: 1000.12, sigma: 1.03}
  error: 0.0116
  threshold: 200
  library: {drop: [dissipation]}
