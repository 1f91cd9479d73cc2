# @package _global_
# Several IEMs on the same draws: what each estimates, and how wrong it is.
name: iems
dgp: dgp1
network:
  kind: ring
n: 1000
L: 2
iem: [correct, incorrect, constant, any, rings]
bandwidth: 4
p: 0.4
estimands: [ADEY, LADE]
methods: [hac]
truth: auto
diagnostics: true
compare: false
