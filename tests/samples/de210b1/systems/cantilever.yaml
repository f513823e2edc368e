format: 1
coordinates: [u]
lagrangian: u_t**2/2 - e*u_xx**2/2
volatility: {u: 0.1}
parameters: {e: 0.01}
field: {length: 1, intervals: 12, ends: cantilever}
start: {u: x**2/10}
sampling: {realizations: 2, duration: 0.2, step: 0.01}
prediction: {duration: 0.1, realizations: 2}
units: {time: s, x: m, u: m}
