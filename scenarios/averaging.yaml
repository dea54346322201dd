# Discrete averaging, written as a function: all values come within 1 of the mean.
n: 1e5
seed: 1
protocol: {function: averaging.py:average}
initial: {0: 50%, 100: 50%}
run: {until: 25, record_every: 0.25}
