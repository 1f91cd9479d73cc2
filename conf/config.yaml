# The defaults of `simlate run`, which experiments change.
defaults:
  - network
  - shared
  - population
  - cli
  - _self_
  - experiment: appendix
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

name: null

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
resample: assignment
cases: null
measures: null
rows: null
columns: null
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
      report to the folder `out`. A list makes a key an axis of the sweep. To size a
      real trial, use `simlate plan`.

        simlate run
        simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
