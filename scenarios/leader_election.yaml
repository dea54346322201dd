# Leader election by duels, which takes (n - 1)^2 interactions on average.
n: 1e4
seed: 1
protocol:
  rules: [L + L -> L + F]
initial: {L: n}
run: {until: L == 1, records_per_decade: 20, record_every: 0.1}
