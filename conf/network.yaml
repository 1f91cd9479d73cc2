# Where the network comes from, and how its file is read. null is detected from the file.
network:
  kind: null       # a generator
  path: null       # a file, used in place of `kind`
  format: null     # edges, matrix, nominations or icpsr
  header: null     # whether the first row is a header
  columns: null    # an edge list's two id columns, or a nomination table's id and friends
  group: null      # the column within which ids are unique
  weight: null     # the column in which 0 means no tie; false ignores it
  ties: either     # link two units if either named the other, or only if both did
  unknown: error   # or drop: ties to missing or unknown ids
  ids: auto        # text compares ids letter by letter; number compares their values
  missing: []      # further codes for a missing id
  align: null      # position or id: how a matrix without labels meets the unit table
  skip: 0          # lines to pass over at the top
  comments: null   # whether lines that start with # or % are comments
  delimiter: null
  encoding: null
  sheet: null      # a workbook's sheet, or the data frame in an .rda file
