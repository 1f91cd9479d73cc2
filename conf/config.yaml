# Every key of `simlate run`, explained in docs/configuration.md.
defaults:
  - _self_
  - network
  - cli
  - experiment: appendix
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

name: null  # of the study, and so of its files

# The scenario. A list makes a key an axis of the sweep. Experiments fill these in;
# what they leave null is the DGP's, the network's or the IEM's own value.
dgp: null
L: null
gamma1: null
gamma2: null
rho: null
effect_size: null

n: null
mean_degree: null
rewire: null
community_size: null
mixing: null
degree: null  # of the subpopulation; null is everyone

iem: null
radius: null
inner: null
threshold: null
bins: null
t: null
t0: null
at_z: 0

assignment: bernoulli  # or complete, or cluster
blocks: null           # a size, components, or FILE:COLUMN
p: null                # P(Z = 1)

# The analysis.
bandwidth: null
estimands: [ADEY, LADE, AIEY, LAIE]
methods: [hac, bootstrap]  # and robust
level: 0.95
bootstrap_draws: 500  # or inf, the closed-form limit

# The simulation.
reps: 1000
seed: 0
populations: 1
precision:  # add repetitions until this measure's Monte Carlo error is this small
  measure: null
  mcse: null
  max_reps: 100000
max_redraws: 20  # for each repetition; 0 switches redrawing off
truth: null      # auto, exact or integrate
truth_draws: auto
diagnostics: false
diagnostic_draws: 10000
compare: true  # show the published figures beside the results

# The machine. None of these changes a number.
jobs: auto
batch: auto
memory: auto    # in GB; auto is 80% of the machine's
backend: local  # or dask
scheduler: null

hydra:
  help:
    header: |
      usage: simlate run [experiment=NAME | FILE.yaml] [KEY=VALUE ...]

      Run a Monte Carlo study, print its tables, and write its datasets, tables and
      figures to the folder `out`. A list makes a key an axis of the sweep.

        simlate run
        simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
        simlate run experiment=network network.path=edges.csv degree=6 threshold=3

      Experiments:
      ${experiments:}
