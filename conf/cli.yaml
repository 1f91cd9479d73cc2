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
    template: ${hydra.help.header}
