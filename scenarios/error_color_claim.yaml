# An error in the paper: its color claim for the coupling fails at equal levels. Exits with 1.
n: 1e4
seed: 1
protocol: popcomp
initial: {X0: 30, Y0: 10, rest: random}
plugins:
  - {use: coupling, colors: literal}
run: {until: 40}
