# The same planet as a system file. Copy it to config/system/, and the workflow simulates it and finds it again.
format: 1
title: An orbit

coordinates: [x, y]
lagrangian: (x_t**2 + y_t**2)/2 + mu/sqrt((x - x0)**2 + (y - y0)**2)
volatility: {x: sigma, y: sigma}
parameters: {mu: 1, x0: 3, y0: -2, sigma: 0.002}

start: {x: 4, y: -2, y_t: 1.2}
sampling: {realizations: 2, duration: 100, step: 0.05}
