"""Initial estimates of the positions and velocities. They give scales and starts, and no result rests on them."""
