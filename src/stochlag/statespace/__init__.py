"""One description of a system and its instruments, and the Kalman filter and smoother that run on it.

    dz = f(z, u) dt + G(z, u) dW          y = h(z, u) + noise

Start with `system.py`, which assembles the equations from blocks, and `filter.py`.
"""
