# Where PopComp fails: a gap of one between few sources, so the lead keeps changing.
n: 1e5
seed: 1
protocol: popcomp
initial: {X0: 17, Y0: 16}
run: {until: 200, record_every: 0.5}
