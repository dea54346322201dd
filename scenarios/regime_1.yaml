# Time against space: log n / sqrt(log log n) levels, and time log^(1+o(1)) n.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, kind: synthetic, p: 2^-sqrt(log2(log2(n)))}
  - theory
run: {until: 200, record_every: 2}
