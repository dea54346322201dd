# A leak that re-aims at the current majority at each record.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - boosting
  - {use: leaks, kind: adversary, rate: 0.1}
events:
  - {at: 80, set: {X0: 100, Y0: 300}}
run: {until: 160, record_every: 0.5}
