version: 1
seed: 1
n: 20
run: {until: 8}
protocol: popcomp
initial: {X0: 3, Y0: 1, rest: random}
plugins:
- {use: boosting, bound: 2}
- {use: leaks, kind: adversary, rate: 0.1}
- code/mine.py:Mine
events:
- at: 2
  set: {Y0: 5}
- {at: 6, scramble: true}
sweep:
  trials: 3
  grid:
    n: [20, 30]
