# No source, but leaks at rate 1/n: detection holds only while 2^levels stays far below n.
n: 1e5
seed: 1
protocol: {use: detection, levels: 10}
initial: {}
plugins:
  - {use: leaks, kind: false_positive, rate: 1/n}
  - theory
run: {until: 2000, record_every: 0.5}
