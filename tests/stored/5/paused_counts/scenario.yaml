version: 1
n: 50000
seed: 1
protocol:
  use: rules
  ordered: false
  rules: [R + P -> P + P, P + S -> S + S, S + R -> R + R]
initial: {R: 25000, P: 10000, rest: S}
plugins: []
events:
- at: 5.0
  set: {P: 0}
run: {until: 8.0, record_every: 1.0}
engine: counts
