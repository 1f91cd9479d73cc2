"""The paper's empirical tables (Section 5.2 and Appendix H), from ICPSR study 37070.

    python experiments/school_tables.py 37070-0001-Data.tsv --unanswered zero

The paper does not say what it did with students who left the wristband question unanswered.
Its descriptive table gives every eligible student an outcome, which suggests `zero`.
"""

import argparse
import warnings

import pandas as pd

import simlate

IEMS = {"IEM1": "any", "IEM2": "treated_any"}


def tables(path: str, unanswered: str) -> dict[str, pd.DataFrame]:
    """Compute each table, by its title."""
    students = simlate.read_icpsr(path)
    if unanswered == "zero":
        students["y"] = students["y"].fillna(0)
    friends = [f"ST{k}" for k in range(1, 11)]
    network = simlate.read_network(
        students, columns=["ID", *friends], group="SCHID", unknown="drop"
    )
    common = {"eligible": "eligible", "bandwidth": 2, "missing": "drop"}

    def row(effect, **keys):
        found = effect(students, network, **common, **keys)
        figures = found[["estimate", "se"]].stack()
        return pd.concat([pd.Series({("S", "size"): found["size"].iloc[0]}), figures])

    def by_exposure(effect, **keys):
        rows = {
            (label, f"S({k})"): row(
                effect, exposure=iem, subpopulation=f"eligible_neighbours:{k}", **keys
            )
            for label, iem in IEMS.items()
            for k in (1, 2, 3)
        }
        return pd.DataFrame(rows).T

    def linked(effect):
        return row(effect, subpopulation="linked").to_frame("S(>=1)").T

    return {
        "Counts (the paper: 24,471; 13,523; 1,372; 2,983)": counts(path, students),
        "Seed-eligible students": describe(students, network),
        "Direct effects at T = 0": by_exposure(simlate.direct, t=0),
        "Direct effects at T = 1": by_exposure(simlate.direct, t=1),
        "Indirect effects": linked(simlate.indirect),
        "Direct effects, constant IEM": linked(simlate.direct),
        "Overall effects": linked(simlate.overall),
        "Spillover effects at Z = 1": by_exposure(simlate.spillover, t=1, t0=0, at_z=1),
    }


def counts(path: str, students: pd.DataFrame) -> pd.DataFrame:
    """Count what the paper reports of its sample."""
    large = simlate.read_network(path)
    found = {
        "students": len(students),
        "in large schools": large.n,
        "of degree 11 there": (large.degrees == 11).sum(),
        "eligible": students["eligible"].sum(),
    }
    return pd.Series(found).to_frame("count")


def describe(students: pd.DataFrame, network: simlate.Network) -> pd.DataFrame:
    """Tabulate take-up, outcome and both exposures against the assignment."""
    data = students.loc[list(network.ids)]
    data["IEM1"], data["IEM2"] = (1 * (network.adjacency @ data[x] > 0) for x in "zd")
    data = data[data["eligible"] == 1]
    parts = {name: pd.crosstab(data[name], data["z"]) for name in ("d", "y", *IEMS)}
    table = pd.concat(parts, names=["variable", "value"]).add_prefix("Z=")
    return table.assign(overall=table.sum(axis=1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="37070-0001-Data.tsv, .dta or .rda")
    parser.add_argument(
        "--unanswered",
        choices=["zero", "drop"],
        required=True,
        help="count an unanswered wristband question as no, or drop the students it affects",
    )
    arguments = parser.parse_args()
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}")
    try:
        for title, table in tables(arguments.path, arguments.unanswered).items():
            print(f"\n{title}\n{table.round(3).to_string()}")
    except simlate.InputError as error:
        parser.exit(2, f"error: {error}\n")
