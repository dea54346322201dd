# Everything at once in a million agents: boosting, a synthetic coin and leaks.
n: 1e6
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - boosting
  - {use: coin, p: 0.4, kind: synthetic}
  - {use: leaks, kind: false_positive, rate: 1/n}
  - theory
run: {until: 160}
