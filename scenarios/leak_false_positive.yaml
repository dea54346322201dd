# False positives in the minority's color, which pull X's share from 0.75 to 0.60.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: leaks, kind: false_positive, rate: 0.001}
  - theory
run: {until: 140}
