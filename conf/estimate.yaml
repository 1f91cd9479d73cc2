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
      usage: simlate estimate [FILE.yaml] units=FILE [network.path=FILE] [KEY=VALUE ...]

      Estimate the effects in a real experiment. Writes estimates.csv, tables, figures and
      report.html to the folder `out`.

        simlate estimate units=endline.csv network.path=edges.csv effect=indirect
        simlate estimate units=endline.csv assignment=complete strata=district 'y=[y,income]' by=sex
