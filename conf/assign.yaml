# The defaults of `simlate assign`.
defaults:
  - network
  - trial
  - cli
  - _self_
  - optional experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: null

hydra:
  help:
    header: |
      usage: simlate assign [FILE.yaml] units=FILE seed=NUMBER [KEY=VALUE ...]

      Draw the assignment of a real trial. Writes assignment.csv, and a report.html with the
      counts, the balance of any covariates, the seed and the inputs' hashes, to the folder `out`.

        simlate assign units=baseline.csv assignment=complete strata=district seed=20270301
        simlate assign study/plan.yaml seed=20270301
