# Four colors, the paper's open question: each level splits as the sources do.
n: 1e5
seed: 1
protocol: {use: popcomp, colors: 4}
initial: {X0: 400, Y0: 300, Z0: 200, W0: 100}
plugins:
  - theory
run: {until: 120}
