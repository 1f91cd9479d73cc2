"""A new IEM, compared with the paper's on the same draws.

python experiments/new_iem.py outputs/new_iem
"""

import sys

import simlate


@simlate.iem(radius=2, t=2)
def weighted(draws, network):
    """Count assigned neighbours in full, and those at distance 2 by half."""
    first, both = network.within(1) @ draws.z, network.within(2) @ draws.z
    return first + (both - first) / 2


simlate.simulate("iems", iem=["correct", "incorrect", weighted], reps=200, out=sys.argv[1])
print(f"Open {simlate.write_report(sys.argv[1])}")
