# A sweep: PopComp's convergence time against n, from a neutral, a random and the worst start.
n: 1e3
seed: 1
protocol: popcomp
initial: {X0: 9*log2(n), Y0: 3*log2(n)}
run: {until: 4*ln(n), record_every: 0.25}
sweep:
  trials: 40
  grid:
    n: [1e3, 1e4, 1e5, 1e6]
    initial.rest: [N, random, Y1]
