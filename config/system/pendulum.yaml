format: 1
title: Pendulum

# Of unit mass and length. The paper prints the cosine with the wrong sign.
coordinates: [theta]
angles: [theta]
lagrangian: theta_t**2/2 + g*cos(theta)
volatility: {theta: sigma}
parameters: {g: 9.81, sigma: 0.1}
units: {time: s, theta: rad}

start: {theta: 0.9}
sampling: {realizations: 200, duration: 5, step: 5.0e-4}
stream: pendulum
prediction: {duration: 10}

paper:
  parameters: {g: 9.80, sigma: 0.11}
  error: 0.1441
  threshold: 7.5
  library:
    drop: [dissipation, sin(2*theta), cos(2*theta), theta_t**2*cos(theta), theta_t**2*cos(2*theta)]
