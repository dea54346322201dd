# Self-stabilization from the worst start: every agent but the sources is sure of the wrong color.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100, rest: Y1}
plugins:
  - boosting
run: {until: 60, record_every: 0.5}
