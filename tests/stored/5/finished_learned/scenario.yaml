version: 1
n: 20
seed: 1
protocol: {use: function, ordered: false, pure: true, function: 'code/mine.py:pile'}
initial:
  rest: "(0, 1)"
plugins: []
events: []
run: {until: 8.0, record_every: 1.0}
engine: agents
