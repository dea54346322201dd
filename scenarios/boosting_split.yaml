# Boosting in few states: half of the agents run PopComp, and the other half count.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins:
  - {use: boosting, layout: split}
  - theory
run: {until: 240}
