# The defaults of `simlate run`, which experiments change. A scenario key that is null takes
# the DGP's, the network's or the IEM's own value.
defaults:
  - network
  - shared
  - cli
  - _self_
  - experiment: appendix
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

name: null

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

n: null
mean_degree: null
rewire: null
community_size: null
mixing: null

iem: count
at_z: 0
target: own
against: null
test_draws: 99

estimands: [ADEY, LADE, AIEY, LAIE]
methods: [hac, bootstrap]
bootstrap_draws: 500

reps: 1000
populations: 1
precision:
  measure: null
  mcse: null
  max_reps: 100000
max_redraws: 20
truth: null
truth_draws: auto
diagnostics: false
diagnostic_draws: 10000
compare: true

jobs: auto
batch: auto
memory: auto
backend: local
scheduler: null

hydra:
  help:
    header: |
      usage: simlate run [experiment=NAME | FILE.yaml] [KEY=VALUE ...]

      Run a Monte Carlo study, print its answer, and write its datasets, tables and
      report to the folder `out`. A list makes a key an axis of the sweep.

        simlate run
        simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
        simlate run experiment=network network.path=edges.csv degree=6 threshold=3

      Experiments:
      ${experiments:}
