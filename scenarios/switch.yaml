# Figure 1 of the paper: a million agents follow 400 sources, which swap at time 80.
n: 1e6
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - boosting
events:
  - {at: 80, set: {X0: 100, Y0: 300}}
run: {until: 160, record_every: 0.5}
