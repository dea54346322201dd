# A synthetic coin made of half of the agents, so that its states add and do not multiply.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, p: 0.4, kind: synthetic, layout: split}
  - theory
run: {until: 400}
