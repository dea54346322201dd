# False negatives in one interaction of ten: levels fill more slowly, and X still wins.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: leaks, kind: false_negative, rate: 0.1}
  - theory
run: {until: 140}
