format: 1
coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2 - alpha*x**4/4
dissipation: c*x_t**2/2
forcing: {x: 3*sin(4.3*t)}
volatility: {x: sigma}
parameters: {k: 4, alpha: 3, c: 0.3, sigma: 1}
sensors: {x_t: 0.03}
blocks: {x_t.offset: 0.2}
sampling: {realizations: 1, duration: 300, step: 0.05}
