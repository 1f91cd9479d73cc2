# Where results go, and how Hydra behaves.
out: null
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
      Hydra's --config-dir DIR and --multirun work too, and --cfg job shows the keys' values.

      ${keys:}
