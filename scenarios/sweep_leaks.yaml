# A sweep: the share of right outputs against the rate of false positives, through 1/n to where Y wins.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 300, Y0: 100}
plugins: [boosting, {use: leaks, kind: false_positive}]
run: {until: 80}
sweep:
  trials: 40
  grid:
    plugins.leaks.rate: [0, 1/n, 10/n, 30/n, 100/n, 200/n, 300/n, 1000/n]
  plot: right_share
