"""The regression for a sheet, which is a field over a plane: a membrane or a plate.

The force is a sum of *shapes*, such as u_xx or u³, and their coefficients are called *pulls*. The equation is averaged
under smooth weights, the *patches*, and over steps in time. That gives the *rows*, whose *sides* are the acceleration
and each shape. `discovery/sheets.py` takes the steps in order: the pilot, the sums, the fit, the noise and the doubts.
"""
