# @package _global_
# A single scenario of the paper's second model, from which `simlate solve` starts.
name: design
dgp: dgp2
network:
  kind: ring
n: 1000
L: 2
iem: correct
bandwidth: 2K
p: 0.5
estimands: [ADEY]
methods: [robust]
truth: auto
compare: false
