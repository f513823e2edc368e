# A mass on a spring and a joint that slips. Copy it to config/system/, and run snakemake.
format: 1
title: Hysteretic joint
coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2 - k_joint*z**2/2
states: {z: x_t - beta*Abs(x_t)*z}
dissipation: c*x_t**2/2
volatility: {x: sigma}
parameters: {k: 36, k_joint: 45, beta: 4, c: 0.6, sigma: 5}
sensors: {x: 0.001}
sampling: {realizations: 2, duration: 600, step: 0.05}
