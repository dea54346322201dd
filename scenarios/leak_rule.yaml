# The paper's worst leak, X1 to Y1.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - boosting
  - {use: leaks, kind: rule, from: X1, to: Y1, rate: 0.05}
run: {until: 100}
