# The keys that `simlate solve` adds to those of `simlate run`.
defaults:
  - config
  - _self_
  - override experiment: design

vary: n
power: null
length: null
between: null

hydra:
  help:
    header: |
      usage: simlate solve [FILE.yaml] (power=TARGET | length=TARGET) [vary=KEY] [KEY=VALUE ...]

      Find the smallest number of units or clusters, or the smallest effect, that reaches a power
      or a length of interval. For a real trial, give the plan.yaml that `simlate plan` wrote,
      or experiment=field; the keys under "What you expect" need one of those.

        simlate solve study/plan.yaml estimands=ADEY power=0.8 vary=n_clusters
        simlate solve power=0.8 estimands=AIEY effect_size=0.5
