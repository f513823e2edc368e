title: A missing term
systems: [pendulum]
seeds: 5
series: true
methods:
  degree 2: {library: {drop: [sin, cos], degree: 2}}
  degree 5: {library: {drop: [sin, cos]}}
