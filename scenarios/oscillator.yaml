# The rock-paper-scissors oscillator, as reactions in continuous time.
n: 1e6
seed: 1
protocol:
  reactions:
    - paper + rock -> 2 paper @ 1
    - scissors + paper -> 2 scissors @ 1
    - rock + scissors -> 2 rock @ 1
  volume: n
initial: {rock: 60%, paper: 25%, scissors: 15%}
run: {until: 60, record_every: 0.1}
