# The coupling argument from a random start: w dies out, and u merges with v.
n: 1e4
seed: 1
protocol: popcomp
initial: {X0: 30, Y0: 10, rest: random}
plugins:
  - coupling
run: {until: 50, record_every: 0.5}
