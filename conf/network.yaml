# Where the network comes from, and how its file is read. null is detected from the file.
network:
  kind: null
  path: null
  format: null
  header: null
  columns: null
  within: null
  coordinates: null
  group: null
  weight: null
  weighted: false
  direction: both
  relation: null
  split: null
  ties: either
  unknown: error
  ids: auto
  missing: []
  align: null
  offset: null
  skip: 0
  comments: null
  delimiter: null
  encoding: null
  sheet: null
  decimal: null
