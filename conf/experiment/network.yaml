# @package _global_
# Appendix G.2: the network model, on a synthetic stand-in for the paper's schools.
name: network
dgp: network
network:
  kind: schools
n: 13523
iem: correct
bandwidth: [5, 6]
p: 0.5
degree: 11
threshold: 5
truth: integrate
