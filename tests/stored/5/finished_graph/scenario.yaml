version: 1
n: 16
seed: 1
protocol:
  use: rules
  ordered: false
  rules: [I + S -> I + I @ 0.4]
initial: {I: 2, rest: S}
plugins:
- {use: leaks, kind: rule, color: auto, from: I, to: S, rate: 0.1}
scheduler: {use: graph, file: data/ring.csv}
events:
- {at: 3.0, every: 3.0, remove: 1}
- when: I > 3
  options: {leaks.rate: 0.2}
run: {until: 8.0, record_every: 1.0}
engine: agents
