# A membrane that is tighter along x than along y. Copy it to config/system/, and the workflow simulates it and finds it again.
format: 1
title: A membrane

coordinates: [u]
lagrangian: u_t**2/2 - c_x**2*u_x**2/2 - c_y**2*u_y**2/2
dissipation: gamma*u_t**2/2
volatility: {u: sigma}
parameters: {c_x: 10, c_y: 8, gamma: 2, sigma: 1}
field: {length: [1, 0.8], intervals: [40, 32], ends: fixed}
units: {time: s, x: m, y: m, u: m}

start: {u: 0.05*sin(pi*x)*sin(pi*y/0.8) + 0.02*sin(2*pi*x)*sin(3*pi*y/0.8)}
sampling: {realizations: 4, duration: 1, step: 1.0e-3}
