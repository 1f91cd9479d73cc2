"""How the ring tables' agreement with the paper varies with the seed, under both bandwidth steps.

python experiments/seeds.py [SEEDS]
"""

import sys
import warnings

import pandas as pd

import simlate

warnings.simplefilter("ignore", simlate.ResultWarning)
for step in (1, "L"):
    rows = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 40):
        study = simlate.simulate(seed=seed, bandwidth_step=step)
        table = simlate.compare(study).query("verdict != 'unstable'")
        gap = table.query("measure == 'coverage'").eval("value - published")
        agree = (table["verdict"] == "agrees").mean()
        rows.append({"agree": agree, "mean gap": gap.mean(), "rms gap": (gap**2).mean() ** 0.5})
    print(f"bandwidth_step={step}")
    print(pd.DataFrame(rows).agg(["min", "mean", "max", "sem"]).round(4), flush=True)
