# The simulated population. A key that is null takes the model's or the network's own value.
dgp: null
L: null
gamma1: null
gamma2: null
rho: null
effect_size: null

outcome: binary
baseline: 0.4
takeup: 1
direct: 0.1
spillover: 0
spillover_from: each
always_takers: 0
takeup_spillover: 0
heterogeneity: 0
noise: null
icc: 0
icc_blocks: null
neighbour_correlation: 0
explained: 0
explained_clusters: null
pilot_correlation: null

survey:
  missed: null
  nominations: null
  spurious: null
  sampled: null
  hidden: null
attrition: null

n: null
n_clusters: null
cluster_size: null
cluster_cv: null
mean_degree: null
rewire: null
community_size: null
mixing: null
