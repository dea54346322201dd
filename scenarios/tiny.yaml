# Twenty agents, few enough to follow by hand.
n: 20
seed: 1
protocol: popcomp
initial: {X0: 3, Y0: 1}   # agents 0 to 2 are X sources, agent 3 is a Y source, the others are neutral
plugins:
  - boosting
run: {until: 30, record_every: 0.5}
