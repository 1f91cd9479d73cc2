# @package _global_
# One population of a field experiment, from keys such as takeup, direct and spillover.
name: field
dgp: field
network:
  kind: small_world
n: 1000
iem: constant
bandwidth: 2K
p: 0.5
estimands: [ADEY, LADE, AIEY]
methods: [robust]
truth: auto
compare: false
