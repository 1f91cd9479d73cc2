# The unit table and the design, which every command takes.
units: null
id: id
group: null
where: null
missing: error
missing_codes: null
decimal: null
skip: 0
comments: null
delimiter: null
encoding: null
sheet: null

eligible: null
assignment: bernoulli
p: null
strata: null
clusters: null
peers: null
fixed: null
saturations: null
blocks: null

covariates: null
categorical: null
