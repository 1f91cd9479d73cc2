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
      usage: simlate solve (power=TARGET | length=TARGET) [vary=KEY] [KEY=VALUE ...]

      Find the smallest n, or effect size, at which one scenario reaches a power or an
      interval length, or the p that is best for one, with the Monte Carlo uncertainty of the answer.

        simlate solve power=0.8 estimands=AIEY effect_size=0.5
        simlate solve vary=effect_size power=0.9 n=2000
        simlate solve vary=p power=max effect_size=0.3
