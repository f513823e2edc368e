"""Which columns are positions, velocities, accelerations or inputs. `assignment.assign` is the way in."""
