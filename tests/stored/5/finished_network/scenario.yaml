version: 1
seed: 1
protocol:
  use: reactions
  open: false
  reactions: ['2 M <-> D @ k, 1', 0 -> M @ 3]
  k: 0.2
  volume: '1'
initial: {M: 30}
plugins: []
events:
- at: 1.5
  options: {protocol.k: 0.05}
- at: 2.5
  every: 2.5
  set: {D: 2}
run: {until: 8.0, record_every: 1.0}
engine: leaps
