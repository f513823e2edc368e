format: 1
coordinates: [a, b]
parameters: {k: 40, h: 280, c: 0.2, s: 1}
lagrangian: (a_t**2 + b_t**2 - k*a**2 - h*b**2)/2
dissipation: c*(a_t**2 + b_t**2)/2
volatility: {a: s, b: 2*s}
sensors: {y: 0.01}
sensor_equations: {y: a + 0.7*b}
sampling: {realizations: 4, duration: 300, step: 0.02}
