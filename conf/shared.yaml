# The keys that every command shares. `simlate run --help` says what each is.
units: null
id: id
group: null
assigned: null
missing: error
decimal: null
skip: 0
comments: null
delimiter: null
encoding: null
sheet: null

eligible: null
assignment: bernoulli
p: null
blocks: null
saturations: null
clusters: null

iem: null
exposure: null
radius: null
inner: null
threshold: null
bins: null
t: null
t0: null
subpopulation: null
degree: null

effect: null
estimator: paper
covariates: null
trim: 0.01
bandwidth: auto
bandwidth_step: 1
level: 0.95
seed: 0

figures: true
verbose: false
