# The keys of every command that estimates. `simlate run --help` says what each is.
defaults:
  - trial
  - _self_

assigned: null

iem: null
exposure: null
radius: null
inner: null
threshold: null
bins: null
fraction: null
t: null
t0: null
subpopulation: null
degree: null

effect: null
estimator: paper
trim: 0.01
bandwidth: auto
bandwidth_step: 1
level: 0.95
seed: 0

figures: true
verbose: false
