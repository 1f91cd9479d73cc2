"""How the ring tables' agreement with the paper varies with the seed.

python experiments/seeds.py [SEEDS]
"""

import sys
import warnings

import pandas as pd

import simlate

warnings.simplefilter("ignore", simlate.ResultWarning)
rows = []
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 40):
    table = simlate.compare(simlate.simulate(seed=seed)).query("verdict != 'unstable'")
    gap = table.query("measure == 'coverage'").eval("value - published")
    rows.append({"agree": (table["verdict"] == "agrees").mean(), "coverage gap": gap.mean()})
print(pd.DataFrame(rows).agg(["min", "mean", "max"]).round(4))
