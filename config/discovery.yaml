# The defaults of discovery, for the workflow, the command and the Python API alike.

# Which columns of a user's file to use, each by its header or its number from 1. Found if left empty.
time: null
rate: null            # samples a second, where there is no time column
coordinates: []
velocities: []        # in the order of the coordinates; or alone, where no column has the position
accelerations: []     # likewise
inputs: []            # measured signals that drive the system
angles: []            # coordinates that are periodic, and perhaps wrapped
conditions: []        # constant within each run, as a load or a temperature is. Coefficients may depend on them
window: null          # [start, end]: use only this part of each record, in the units of the file's time
realization: null     # the column that tells one record from another
sheet: null           # the sheet of a workbook, or the group or struct, that holds the data
decimal: null         # point or comma, where a table's numbers could be read either way
units: {}             # of columns whose headers give none: {theta: deg, t: ms}
scale: 1              # multiplies the signals; or some of them: {V1: 0.02}

estimator: auto       # auto, pooled, ensemble_mean, likelihood, or spectral for the modes of a structure
band: null            # [low, high] in Hz: seek the modes of a structure there alone
effort: normal        # quick, normal or thorough: how much work the search may do
tolerance: null       # the share of each signal that need not be explained, such as 0.04. Chosen if left empty
constraints: true     # where two columns lie on a circle, fit the angle on it; of a phone's axes, the leading one
episodes: true        # cut a record at its releases and blows, and fit only the free motion

blocks: {}            # what the instruments and the force do is found. To say so: {lag: 0.15, hum: on, x.drift: off}

mass: null            # of the first coordinate, in kg, or in kg m² for an angle. Without it, all is per unit mass

library:
  degree: 5           # the highest power of one coordinate
  derivatives: increments   # or three_point, as in the paper
  extra: []           # more candidates
  parameters: {}      # names inside them that are to be fitted, each with a first guess: {a: 1}
  states: {}          # hidden states of your own, each with its rate: {z: x_t - a*z*Abs(x_t)}
  drop: []            # candidates to leave out
  keep: []            # terms to force in
  fixed: {}           # terms with known coefficients
  only: []            # refit just these, with no selection
  laws: true          # offer central potentials, stops, backlash and hysteresis too

selection:
  method: subsets     # or threshold: the paper's sequential threshold least squares
  false_alarm: 0.001  # the accepted chance of a false term
  threshold: null     # on the coefficients of a Lagrangian that begins q_t**2/2

report: true          # write report.html
