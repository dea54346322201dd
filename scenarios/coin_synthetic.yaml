# A coin made of agents, with no randomness but the scheduler's.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, p: 0.19, kind: synthetic}
  - theory
run: {until: 400}
