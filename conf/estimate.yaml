# The defaults of `simlate estimate`.
defaults:
  - network
  - shared
  - cli
  - _self_
  - optional experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

y: y
d: d
z: z
control: null
by: null
weights: null

estimands: null
at_z: null
methods: [hac]
bootstrap_draws: .inf
test_draws: 999

hydra:
  help:
    header: |
      usage: simlate estimate [FILE.yaml] units=FILE network.path=FILE [KEY=VALUE ...]

      Estimate effects in a real experiment. Prints a table, and writes estimates.csv,
      implications.csv, tables, figures and report.html to the folder `out`.

        simlate estimate units=units.csv network.path=edges.csv effect=indirect subpopulation=linked
        simlate estimate units=units.csv network.path=edges.csv exposure=any 't=[0,1]' subpopulation=degree:4
