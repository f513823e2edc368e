format: 1
coordinates: [x]
lagrangian: x_t**2/2 - 2*x**2
volatility: {x: 1}
blocks: {band_force: {frequency: 1, damping_ratio: 0.2}}
sampling: {realizations: 1, duration: 10, step: 0.05}
