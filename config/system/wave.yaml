format: 1
title: Wave equation

coordinates: [u]
lagrangian: u_t**2/2 - c**2*u_x**2/2
volatility: {u: sigma}
parameters: {c: 2, sigma: 2}
field: {length: 0.5, intervals: 50, ends: fixed}
units: {time: s, x: m, u: m}

start: {u: (1 - cos(2*pi*x/0.5))/2}
sampling: {realizations: 30, duration: 1, step: 1.0e-4}
stream: wave
prediction: {duration: 4}

paper:
  parameters: {c: 2.000325, sigma: 2.13}  # it prints c**2 = 4.0013
  error: 2.9069
  threshold: 0.25
  library: {degree: 2, drop: [dissipation, sin, cos]}
