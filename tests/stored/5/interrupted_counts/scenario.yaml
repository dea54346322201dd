version: 1
n: 20
seed: 1
protocol:
  use: reactions
  open: false
  volume: '20'
  reactions: ['A + B <-> 2 B @ 1, 0.5']
initial: {B: 5, rest: A}
plugins: []
events: []
run: {until: 8.0, record_every: 1.0}
engine: counts
