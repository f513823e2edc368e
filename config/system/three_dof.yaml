format: 1
title: Chain of three masses

# Tied to a wall at one end, with an independent random force on each mass.
coordinates: [x1, x2, x3]
lagrangian: >-
  (m1*x1_t**2 + m2*x2_t**2 + m3*x3_t**2)/2
  - (k1*x1**2 + k2*(x2 - x1)**2 + k3*(x3 - x2)**2)/2
volatility: {x1: sigma1, x2: sigma2, x3: sigma3}
parameters: {m1: 10, m2: 10, m3: 10, k1: 10000, k2: 10000, k3: 10000, sigma1: 1, sigma2: 1, sigma3: 1}
units: {time: s, x1: m, x2: m, x3: m}

start: {x1: 0.25, x2: 0.5}
sampling: {realizations: 200, duration: 1, step: 1.0e-4}
stream: three_dof
prediction: {duration: 3}

paper:
  # The paper gives the springs per unit mass, and one error for each equation: this is the largest.
  parameters: {k1: 9999.9, k2: 10000.4, k3: 9999.6, sigma1: 0.97, sigma2: 1.04, sigma3: 1.01}
  error: 0.0048
  threshold: 250
  library: {degree: 2, drop: [dissipation]}
