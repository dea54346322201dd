# Coupling under a coin whose ties hold both agents, with the potential of the decay lemma.
n: 1e4
seed: 1
protocol: popcomp
initial: {X0: 30, Y0: 10, rest: random}
plugins:
  - {use: coin, p: 0.25, ties: both}
  - {use: coupling, potential: true}
run: {until: 120}
