# Time against space: sqrt(log n) levels, and time 2^sqrt(log n).
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, kind: synthetic, p: 2^-sqrt(log2(n))}
  - theory
run: {until: 800, record_every: 2}
