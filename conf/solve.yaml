# The keys that `simlate solve` adds to those of `simlate run`.
defaults:
  - config
  - _self_
  - override experiment: design

vary: n        # or effect_size, or another positive parameter
power: null    # the target: a power,
length: null   # or a median interval length
between: null  # [LOW,HIGH]; null is 100 to 100,000 for n, and 0.001 to 100 for effect_size

hydra:
  help:
    header: |
      usage: simlate solve (power=TARGET | length=TARGET) [vary=KEY] [KEY=VALUE ...]

      Find the smallest n, or effect size, at which one scenario reaches a power or an
      interval length, with the Monte Carlo uncertainty of the answer.

        simlate solve power=0.8 estimands=AIEY effect_size=0.5
        simlate solve vary=effect_size power=0.9 n=2000
