# The keys that every command shares. `simlate run --help` says what each is.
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
bandwidth: auto
level: 0.95
seed: 0
