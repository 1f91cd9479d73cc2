# Every key of `simlate estimate`, explained in docs/your-data.md.
defaults:
  - _self_
  - network
  - cli
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# The unit table and its columns.
units: null
id: id
y: y
d: d            # if there is no such column, the analysis is intention-to-treat
z: z
group: null     # the column within which ids are unique
eligible: null  # the column of units that could be assigned
missing: error  # or drop: leave affected units out of the subpopulation

# What to estimate.
effect: direct       # direct, indirect, overall or spillover
exposure: null       # a column, a built-in IEM, or FILE.py:NAME
t: null
t0: null
at_z: null
radius: null         # null is the IEM's own, or 1
threshold: null
bins: null
subpopulation: null  # a column, linked, degree:K or eligible_neighbours:K; null is everyone

# The intervals.
bandwidth: auto
methods: [hac]
level: 0.95
bootstrap_draws: .inf  # the closed-form limit, or a number of draws
seed: 0

# How the unit table is read. null is detected from the file.
decimal: null
skip: 0
comments: null
delimiter: null
encoding: null
sheet: null

hydra:
  help:
    header: |
      usage: simlate estimate units=FILE network.path=FILE [KEY=VALUE ...]

      Estimate effects in a real experiment. Prints a table, and writes estimates.csv,
      implications.csv, tables and figures to the folder `out`.

        simlate estimate units=units.csv network.path=edges.csv effect=indirect subpopulation=linked
        simlate estimate units=units.csv network.path=edges.csv exposure=any 't=[0,1]' subpopulation=degree:4
