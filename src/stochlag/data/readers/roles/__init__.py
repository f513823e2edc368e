"""Which columns are positions, velocities, accelerations or inputs. `assignment.assign_roles` is the way in."""
