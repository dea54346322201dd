version: 1
n: 20
seed: 1
protocol:
  use: reactions
  volume: '20'
  open: false
  reactions: [A -> B @ 1e7, B -> C @ 0.1]
initial: {A: 20}
plugins: []
events: []
run: {until: 8.0, record_every: 1.0}
engine: auto
