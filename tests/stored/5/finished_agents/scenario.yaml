version: 1
n: 20
seed: 1
protocol: {use: popcomp, levels: 8}
initial: {X0: 3, Y0: 1, rest: random}
plugins:
- {use: boosting, layout: everyone, bound: 2}
- {use: leaks, color: auto, kind: adversary, rate: 0.1}
- {use: 'code/mine.py:Mine'}
events:
- at: 2.0
  set: {Y0: 5}
- {at: 6.0, scramble: true}
run: {until: 8.0, record_every: 1.0}
engine: agents
