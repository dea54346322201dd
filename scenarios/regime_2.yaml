# Time against space: log n / log log n levels, and polylogarithmic time.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: coin, kind: synthetic, p: 1/log2(n)}
  - theory
run: {until: 800, record_every: 2}
