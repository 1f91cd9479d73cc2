# @package _global_
# The paper's four simulation tables: ring, then network (the default).
# A key listed under a study changes that study alone; any other, both.
studies:
  ring: [dgp, n, L, iem, exposure, gamma2, rho, radius, inner, bins, bandwidth_step]
  network: [network, degree, subpopulation, threshold]
