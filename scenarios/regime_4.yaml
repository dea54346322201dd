# Time against space: log log n levels, and time n^o(1).
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, kind: synthetic, p: 2^-(log2(n)/log2(log2(n)))}
  - theory
run: {until: 800, record_every: 2}
