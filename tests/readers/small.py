"""The experiment of `cases`: 8 units, 6 links, and an AIEY of -7."""

from pathlib import Path

import numpy as np
import pandas as pd

import simlate

CASES = Path(__file__).parent / "cases"
UNITS = pd.read_csv(CASES / "units.csv")
EDGES = pd.read_csv(CASES / "edges.csv")
PAIRS = list(EDGES.itertuples(index=False, name=None))
MATRIX = pd.read_csv(CASES / "labelled_matrix.csv", index_col=0).to_numpy()
SHUFFLED = UNITS.iloc[[4, 0, 6, 2, 7, 1, 5, 3]].reset_index(drop=True)
NAMED = SHUFFLED.assign(id="p" + SHUFFLED.id.astype(str))


def case(source):
    return CASES / source if isinstance(source, str) else source


def aiey(units="units.csv", network="edges.csv", **keys):
    """Estimate; a key such as network_weight stands for network.weight."""
    keys = {key.replace("network_", "network."): value for key, value in keys.items()}
    found = simlate.indirect(case(units), case(network), bandwidth=0, **keys)
    return round(found.estimate["AIEY"], 9)


def is_the_network(network):
    return np.array_equal(network.adjacency.toarray(), MATRIX)


def written(folder, content, name="file.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
