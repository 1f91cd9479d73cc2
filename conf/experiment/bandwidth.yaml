# @package _global_
# Coverage and length against the bandwidth, for each method.
name: bandwidth
dgp: dgp2
network:
  kind: ring
n: 1000
L: 3
iem: correct
bandwidth: [0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, auto]
p: 0.4
methods: [hac, bootstrap, robust]
reps: 2000
truth: auto
compare: false
