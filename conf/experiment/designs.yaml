# @package _global_
# Several ways to assign, and estimators, ranked against the effect of assigning everyone.
name: designs
dgp: field
takeup: 0.8
spillover: 0.02
network:
  kind: geometric
n: 2000
assignment: [bernoulli, complete, cluster, saturation]
blocks: graph:2
p: 0.5
saturations: [0.2, 0.8]
iem: share
estimands: [ATEY]
estimator: [paper, hajek, ols]
target: global
bandwidth: 2K
methods: [robust]
truth: auto
compare: false
