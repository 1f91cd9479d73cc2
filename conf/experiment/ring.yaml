# @package _global_
# Appendix G.1: the paper's two models of outcomes, on a ring.
name: ring
dgp: [dgp1, dgp2]
network:
  kind: ring
n: [500, 1000]
L: [2, 3]
iem: [correct, incorrect]
bandwidth: [L+1, L+2]
p: 0.4
truth: auto
