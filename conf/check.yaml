# The keys that `simlate check` adds to those of `simlate estimate`.
defaults:
  - estimate
  - _self_

against: null

hydra:
  help:
    header: |
      usage: simlate check [FILE.yaml] units=FILE network.path=FILE [iem=IEM] [KEY=VALUE ...]

      Test an IEM on a real experiment, with its balance and the paper's testable assumptions.
      Prints the verdicts, and writes checks.csv, tables, figures and report.html to `out`.

        simlate check units=units.csv network.path=edges.csv iem=any against=count
        simlate check units=units.csv network.path=edges.csv 'iem=[constant,any,count]'
