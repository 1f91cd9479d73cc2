# @package _global_
# Power against n, effect size and assignment probability.
# Effect size 0 gives the test's size.
name: power
dgp: dgp2
network:
  kind: ring
n: [250, 500, 1000, 2000]
L: 2
iem: correct
bandwidth: 2K
p: [0.3, 0.5, 0.7]
effect_size: [0, 0.25, 0.5, 1]
estimands: [ADEY, AIEY]
methods: [robust]
truth: auto
compare: false
