title: Faults of instruments and forces
systems: [duffing]
seeds: 2
methods:
  auto: {estimator: auto}
changes:   # a damped oscillator in steady random motion. Its period is about 2 s, and its spread 0.5
  parameters: {k: 4, alpha: 3, c: 0.3, sigma: 1}
  lagrangian: x_t**2/2 - k*x**2/2 - alpha*x**4/4
  dissipation: c*x_t**2/2
  start: {}
  sampling: {realizations: 1, duration: 1000, step: 0.05}
  sensors: {x: 0.003}
faults:
  lag (s):
    sizes: [0.002, 0.01, 0.05, 0.2, 1]
    changes: {blocks: {lag: size}}
  exposure (s) at a step of 0.2:
    sizes: [0.01, 0.05, 0.1, 0.15, 0.2]
    changes: {blocks: {exposure: size}, sampling: {realizations: 1, duration: 2000, step: 0.2}}
  anti-alias filter (Hz):
    sizes: [8, 6, 4, 2, 1]
    changes: {blocks: {anti_alias: size}}
  drift in a second:
    sizes: [0.0001, 0.001, 0.01, 0.1, 0.5]
    changes: {blocks: {drift: size}}
  jump of the zero:
    sizes: [0.003, 0.03, 0.1, 0.5, 3]
    changes: {blocks: {jump: {size: size, time: 400}}}
  coloured sensor noise:
    sizes: [0.001, 0.005, 0.02, 0.1, 0.3]
    changes: {blocks: {coloured_noise: {time: 0.2, spread: size}}}
  hum:
    sizes: [0.0001, 0.001, 0.01, 0.1, 1]
    changes: {blocks: {hum: {frequency: 3.1, sine: size}}}
  steps of an encoder:
    sizes: [0.003, 0.02, 0.1, 0.3, 1]
    changes: {blocks: {steps: size}}
  level of a rail:
    sizes: [1.4, 1, 0.6, 0.3, 0.05]
    changes: {blocks: {clipping: size}}
  gain of a velocity:
    sizes: [0.999, 0.99, 0.95, 0.7, 0.1]
    changes: {sensors: {x: 0.003, x_t: 0.01}, blocks: {x_t.gain: size}}
  delay of a velocity (s):
    sizes: [0.0005, 0.005, 0.025, 0.1, 0.3]
    changes: {sensors: {x: 0.003, x_t: 0.01}, blocks: {x_t.delay: size}}
  offset of an accelerometer:
    sizes: [0.001, 0.01, 0.1, 10, 1000]
    changes: {sensors: {x_tt: 0.05}, blocks: {offset: size, anti_alias: 8}}
  memory of the force (s):
    sizes: [0.002, 0.01, 0.05, 0.3, 2]
    changes: {blocks: {coloured_force: size}}
  band of the force (Hz):
    sizes: [10, 3, 1.2, 0.6, 0.2]
    changes: {blocks: {band_force: {frequency: size, damping_ratio: 0.3}}}
  unrecorded drive:
    sizes: [0.01, 0.1, 0.5, 3, 15]
    changes: {forcing: {x: size*sin(4.3*t)}}
  delay of an input (s):
    sizes: [0.002, 0.02, 0.05, 0.2, 0.6]
    changes:
      inputs: {f: &input sin(1.2*t) + sin(t/31)*sin(2.7*t) + sin(4.1*t)/2}
      forcing: {x: 2*f}
      blocks: {f.delay: size}
  noise of an input:
    sizes: [0.003, 0.03, 0.1, 0.5, 2]
    changes: {inputs: {f: *input}, forcing: {x: 2*f}, blocks: {input_noise: size}}
