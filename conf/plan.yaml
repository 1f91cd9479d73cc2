# The defaults of `simlate plan`.
defaults:
  - network
  - shared
  - population
  - cli
  - _self_
  - optional experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

dgp: field
icc: null
p: 0.5

iem: constant
at_z: 0
target: own
estimands: null
estimator: adjusted
methods: [robust]
bootstrap_draws: 500
bandwidth: 2K

cases: null
populations: null
reps: null
precision:
  mcse: 0.015
jobs: auto
batch: auto
memory: auto
backend: local
scheduler: null

hydra:
  help:
    header: |
      usage: simlate plan [FILE.yaml] [units=FILE] [network.path=FILE] [KEY=VALUE ...]

      Find the power of a planned trial, and the smallest effects that it could detect. A list
      makes a key an axis. Writes plan.csv, plan.yaml and report.html to the folder `out`.

        simlate plan assignment=cluster n_clusters=100 cluster_size=20 icc=0.05 direct=0.1
        simlate plan units=baseline.csv network.path=edges.csv 'spillover=[0.02,0.04]'
