# Keys that only the command line has.
out: null  # null is a new folder under outputs/
overwrite: false

# simlate writes its own folder, so Hydra's files go to a scratch folder.
hydra:
  output_subdir: null
  run:
    dir: ${scratch:}
  sweep:
    dir: ${scratch:}
  help:
    template: |
      ${hydra.help.header}
      Hydra's --cfg job, --config-dir DIR and --multirun work too.

      Keys and their present values:

      $CONFIG
