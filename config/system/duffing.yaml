format: 1
title: Duffing oscillator

coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2 - alpha*x**4/4
volatility: {x: sigma}
parameters: {k: 1000, alpha: 5000, sigma: 1}
units: {time: s, x: m}

start: {x: 0.4}
sampling: {realizations: 200, duration: 1, step: 1.0e-4}
stream: duffing
prediction: {duration: 3}

paper:
  # alpha is from the paper's Lagrangian, -1251.15 x**4. Two of its tables print half of it.
  parameters: {k: 999.35, alpha: 5004.6, sigma: 1.03}
  error: 0.0891
  threshold: 200
  library: {degree: 4, drop: [dissipation, sin, cos]}
