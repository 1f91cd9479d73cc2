# @package _global_
# All of Appendix G. A key listed under a study changes that study alone; any other, both.
studies:
  ring: [dgp, n, L, iem, gamma2]
  network: [network, degree, threshold]
