format: 1
title: Two pendulums, with every block that a system file can declare
coordinates: [a, b]
angles: [a, b]
parameters: {g: 9.81, k: g/4, c: 0.2, s: 0.1}
lagrangian: (a_t**2 + b_t**2)/2 + g*cos(a) + g*cos(b) - k*(a - b)**2/2
dissipation: c*(a_t**2 + b_t**2)/2
forcing: {a: f}
volatility: {a: s, b: 2*s}
noise_correlation: [[1, 0.5], [0.5, 1]]
inputs: {f: sin(3*t)}
sensors: {a: 0.01, b_tt: 0.05}
blocks:
  offset: 0.1
  a.gain: 1.1
  a.lag: 0.05
  a.exposure: 0.02
  a.drift: 0.001
  a.jump: {size: 0.1, time: 2}
  a.steps: 0.001
  b_tt.anti_alias: 8
  b_tt.coloured_noise: {time: 0.5, spread: 0.01}
  b_tt.hum: {frequency: 3.1, sine: 0.2}
  b_tt.clipping: 20
  f.delay: 0.01
  f.hold: 0.04
  f.input_noise: 0.01
  coloured_force: 0.5
start: {a: 0.5, b_t: 0.1}
spread: {a: 0.1}
sampling: {realizations: 2, duration: 4, step: 0.04}
prediction: {duration: 2, realizations: 4}
units: {time: s, a: rad, b: rad}
discovery: {estimator: likelihood, library: {degree: 3}}
paper: {parameters: {g: 9.8}, error: 0.1, threshold: 0.5, library: {degree: 2}}
