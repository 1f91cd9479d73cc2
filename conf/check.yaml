# The keys that `simlate check` adds to those of `simlate estimate`.
defaults:
  - estimate
  - _self_

against: null

hydra:
  help:
    header: |
      usage: simlate check [FILE.yaml] units=FILE network.path=FILE [iem=IEM] [KEY=VALUE ...]

      Test a real experiment's exposure mapping (iem), balance, attrition and other assumptions.
      Writes checks.csv, tables, figures and report.html to `out`.

        simlate check units=endline.csv network.path=edges.csv iem=any against=count
        simlate check units=endline.csv network.path=edges.csv 'iem=[constant,any,count]'
