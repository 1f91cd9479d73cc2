# Keys that only the command line has.
out: null         # null is a new folder under outputs/
overwrite: false
compare: true     # show the published figures beside the results

# simlate writes its own run folder, so Hydra's files and logging are switched off.
hydra:
  output_subdir: null
  run:
    dir: ${scratch:}
  sweep:
    dir: ${scratch:}
  help:
    template: |
      usage: simlate run [KEY=VALUE ...] [--cfg job] [--config-dir DIR] [--multirun]

      Run a Monte Carlo study, print its tables, and write its datasets, tables and
      figures to the folder `out`. A list makes a key an axis of the sweep.

        simlate run
        simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
        simlate run experiment=network network.path=edges.csv degree=6 threshold=3

      $APP_CONFIG_GROUPS
      Keys and their present values (null is left to the experiment or the DGP):

      $CONFIG
