# @package _global_
# Several exposure mappings on the same draws: how wrong each is, and if a test shows it.
name: iems
dgp: dgp1
network:
  kind: ring
n: 1000
L: 2
iem: [correct, incorrect, constant, any, rings]
against: auto
bandwidth: 4
p: 0.4
estimands: [ADEY, LADE]
methods: [hac]
truth: auto
diagnostics: true
compare: false
