format: 1
title: A spring
coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2
volatility: {x: sigma}
parameters: {k: 4, sigma: 0.05}
units: {time: s, x: m}
start: {x: 1}
sampling: {realizations: 2, duration: 4, step: 0.02}
prediction: {duration: 1, realizations: 4}
