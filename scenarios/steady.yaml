# The steady state of plain PopComp, checked against the formulas.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - theory
run: {until: 140}
