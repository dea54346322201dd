# Detection: thirty sources are noticed, and forgotten once they are gone (the reset lemma).
n: 1e5
seed: 1
protocol: detection
initial: {U0: 30}
plugins:
  - theory
events:
  - {at: 100, set: {U0: 0}}
run: {until: 160}
