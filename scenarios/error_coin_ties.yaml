# An error in the paper: under its own tie rule the coupling breaks. Exits with 1.
n: 1e4
seed: 1
protocol: popcomp
initial: {X0: 30, Y0: 10, rest: random}
plugins:
  - {use: coin, p: 0.25, ties: initiator}
  - coupling
run: {until: 40}
