# An ideal coin: five levels do the work of nine.
n: 1e5
seed: 1
protocol: {use: popcomp, levels: 5}
initial: {X0: 60, Y0: 20}
plugins:
  - {use: coin, p: 0.25}
  - theory
run: {until: 300}
