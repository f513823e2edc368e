format: 1
title: Euler–Bernoulli beam

coordinates: [u]
lagrangian: u_t**2/2 - b*u_xx**2/2
volatility: {u: sigma}
parameters:
  E: 2.0e+10
  rho: 8050
  thickness: 0.001
  b: E*thickness**2/(12*rho)  # EI/(rho A) of a rectangular section, whose width cancels
  sigma: 20
  psi: 0.596864*pi            # the first mode's wavenumber
field: {length: 1, intervals: 100, ends: cantilever}
units: {time: s, x: m, u: m}

start:
  u: cosh(psi*x) - cos(psi*x) + (cos(psi) + cosh(psi))/(sin(psi) + sinh(psi))*(sin(psi*x) - sinh(psi*x))
sampling: {realizations: 20, duration: 2, step: 1.0e-4}
stream: beam
prediction: {duration: 4}

paper:
  parameters: {b: 0.2048, sigma: 20.01}  # it prints b/2 = 0.1024, the coefficient in the Lagrangian
  error: 0.0503
  threshold: 0.025
  library: {degree: 2, drop: [dissipation, sin, cos]}
