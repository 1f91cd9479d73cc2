# Every key of `simlate run`, explained in docs/configuration.md.
defaults:
  - _self_
  - network
  - cli
  - experiment: appendix
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# The scenario. A list makes a key an axis of the sweep. Experiments fill these in.
dgp: null
n: null
L: null
iem: null
bandwidth: null
p: null          # P(Z = 1)
degree: null     # the subpopulation; null is everyone
threshold: null
gamma1: null     # null is the paper's value for the DGP
gamma2: null
t: null
t0: 0
at_z: 0

# The analysis.
estimands: [ADEY, LADE, AIEY, LAIE]
methods: [hac, bootstrap]
level: 0.95
bootstrap_draws: 500  # or inf, the closed-form limit

# The simulation.
reps: 1000
seed: 0
max_redraws: 20   # for each repetition; 0 switches redrawing off
truth: null       # auto, exact or integrate
truth_draws: auto
jobs: auto
batch: auto

compare: true  # show the published figures beside the results

hydra:
  help:
    header: |
      usage: simlate run [experiment=NAME] [KEY=VALUE ...]

      Run a Monte Carlo study, print its tables, and write its datasets, tables and
      figures to the folder `out`. A list makes a key an axis of the sweep.

        simlate run
        simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
        simlate run experiment=network network.path=edges.csv degree=6 threshold=3

      $APP_CONFIG_GROUPS
