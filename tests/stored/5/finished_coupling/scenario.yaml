version: 1
n: 20
seed: 1
protocol: {use: popcomp, levels: 4}
initial: {X0: 3, Y0: 1, rest: random}
plugins:
- {use: coin, p: 0.25, kind: ideal, layout: everyone, ties: both}
- {use: coupling, colors: strict, potential: true}
events: []
run: {until: 8.0, record_every: 1.0}
engine: agents
