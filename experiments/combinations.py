"""Check pairs of simlate's features against each other, with no reference values.

Designs, estimators, effects and methods are taken from simlate's own lists, so that a new one joins
by itself. Each combination must be refused, be warned of, or pass every check.

    python experiments/combinations.py --seeds 3 --draws 200
"""

import argparse
import itertools
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse, stats

import simlate
from simlate.design.schemes import ASSIGNMENTS
from simlate.estimation.estimands import EFFECTS, KINDS
from simlate.estimation.estimators import ESTIMATORS
from simlate.trial.request import METHOD_NAMES

OPTIONS = str.split("strata clusters eligible arms by weights covariates missing exposure")
FACTORS: dict[str, list[Any]] = {
    "assignment": list(ASSIGNMENTS),
    "estimator": list(ESTIMATORS),
    "effect": list(EFFECTS),
    "methods": [name for name in METHOD_NAMES if name != "own"],
    "at_z": [0, 1, "any"],
} | {option: [False, True] for option in OPTIONS}

# The warnings by which simlate says that an estimate may not be of the effect that it names.
OTHER_TARGET = {"unequal_propensities", "contains_spillover", "contains_direct", "total_effect"}
OTHER_TARGET |= {"pooled_regression", "unequal_degrees"}
CLUSTERS, SIZE, REDRAWS = 96, 6, 19
N = CLUSTERS * SIZE
ALARM = 1e-5
"""The chance that one right combination fails the check of its mean."""


def combinations(seed: int) -> list[dict[str, Any]]:
    """Cover every pair of values; and again among those that are seldom warned of."""
    weighting = [name for name, kind in ESTIMATORS.items() if kind.weighs]
    by_unit = [name for name, kind in ASSIGNMENTS.items() if not kind.by_block]
    plain = FACTORS | {"estimator": weighting, "assignment": by_unit, "methods": ["robust"]}
    return [*covering(FACTORS, seed), *covering(plain, seed)]


def covering(factors: dict[str, list[Any]], seed: int) -> list[dict[str, Any]]:
    """Choose combinations, greedily, until every pair of values has come up."""
    rng, found = np.random.default_rng(seed), []
    left = {
        ((a, x), (b, y))
        for a, b in itertools.combinations(factors, 2)
        for x, y in itertools.product(factors[a], factors[b])
    }
    while left:
        drawn = [[(k, x[rng.integers(len(x))]) for k, x in factors.items()] for _ in range(100)]
        best = max(drawn, key=lambda one: len(left & set(itertools.combinations(one, 2))))
        if left & set(itertools.combinations(best, 2)):
            left -= set(itertools.combinations(best, 2))
            found.append(dict(best))
    return found


class Trial:
    """A population with no noise, under one combination's design.

    Most links lie within clusters. A unit's outcome is linear in its own Z and in its number T of
    assigned neighbours, and in their product, with coefficients that differ between strata.
    """

    def __init__(self, case: dict[str, Any], seed: int) -> None:
        self.case, self.rng = case, np.random.default_rng([seed, 1])
        self.kind, self.scheme = KINDS[case["effect"]], ASSIGNMENTS[case["assignment"]]
        rng, unit = self.rng, np.arange(N)
        village, region = unit // SIZE, 1 * (unit >= N // 2)
        chords = village[::SIZE] * SIZE
        i = np.concatenate([unit, chords[::2], chords[::8] + 1])
        j = np.concatenate([village * SIZE + (unit + 1) % SIZE, chords[::2] + 3, chords[::8] + 10])
        self.edges = pd.DataFrame({"from": i, "to": j})
        links = sparse.csr_array((np.ones(len(i)), (i, j)), (N, N))
        self.links = links + links.T
        self.units = pd.DataFrame({"id": unit, "village": village, "region": region}).assign(
            poor=1 * (rng.random(N) < 0.85),
            sex=np.where(rng.random(N) < 0.5, "f", "m"),
            weight=rng.uniform(0.5, 1.5, N) * (1 + region),
            age=rng.normal(size=N),
            # Where there are strata, the shares assigned differ between them.
            chance=np.where(region & case["strata"], 1 / 3, 1 / 2),
        )
        self.base = 0.5 * region + 0.1 * self.units["age"].to_numpy()
        self.direct, self.spillover, self.both = 1 + 2 * region, 0.5 + region, -1
        self.lost = case["missing"] & (rng.random(N) < 0.04)
        self.eligible = self.units["poor"].to_numpy(bool) | (not case["eligible"])

    def outcomes(self, z: Any) -> Any:
        """Give Y for assignments of shape (n, k)."""
        base, direct, spillover = (x[:, None] for x in (self.base, self.direct, self.spillover))
        return base + direct * z + (spillover + self.both * z) * (self.links @ z)

    @property
    def design(self) -> dict[str, Any]:
        """The keys that declare the design."""
        case, keys = self.case, {"assignment": self.case["assignment"]}
        keys |= {"strata": "region"} if case["strata"] else {}
        keys |= {"clusters": "village"} if case["clusters"] or self.scheme.by_block else {}
        keys |= {"eligible": "poor"} if case["eligible"] else {}
        if "saturations" in self.scheme.parameters():
            return keys | {"saturations": [1 / 3, 2 / 3]}
        return keys | {"p": "chance"}

    @property
    def question(self) -> dict[str, Any]:
        """The keys that say what is estimated, and how."""
        case, kind = self.case, self.kind
        keys = {key: case[key] for key in ("estimator", "methods")} | {"bandwidth": 2}
        keys["estimands"] = kind.names.split()[0]
        if kind.switches_exposure or (kind.levels and case["exposure"]):
            keys |= {"iem": "count", "t": 1} | ({"t0": 0} if kind.switches_exposure else {})
        keys |= {} if kind.switches_z else {"at_z": case["at_z"]}
        return keys | ({"covariates": "age"} if case["covariates"] else {})

    @property
    def options(self) -> dict[str, Any]:
        """The keys that only real data take."""
        given = {"arms": ("control", "control"), "by": ("by", "sex")}
        given |= {"weights": ("weights", "weight"), "missing": ("missing", "drop")}
        return dict(pair for option, pair in given.items() if self.case[option])

    def draw(self) -> pd.DataFrame:
        """Run the trial once. Another arm, which has no effect, takes more of the second region."""
        units, keys, others = self.units.copy(), self.design, np.zeros(N, bool)
        if self.case["arms"]:
            group = units["village" if self.scheme.by_block else "id"]
            order = pd.Series(self.rng.random(N)[group]).groupby(units["region"]).rank(pct=True)
            others = (order <= np.where(units["region"] & self.case["strata"], 0.5, 0.25)).values
            others = others & (self.eligible | self.scheme.by_block)
        keys |= {"eligible": 1 * (self.eligible & ~others)}
        drawn = simlate.assign(units, **keys, seed=int(self.rng.integers(2**32)))
        units["y"] = np.where(self.lost, np.nan, self.outcomes(drawn[["z"]].to_numpy(float))[:, 0])
        arms = np.where(others, "other", np.where(drawn["z"], "arm", "control"))
        return units.assign(z=arms if self.case["arms"] else drawn["z"], assigned=drawn["z"])

    def estimate(self, units: pd.DataFrame, edges: Any = None, **changes: Any) -> pd.DataFrame:
        """Analyse a draw."""
        keys = self.design | self.question | self.options | {"test_draws": REDRAWS} | changes
        keys |= {"assigned": "arm"} if self.case["arms"] else {}
        return simlate.estimate(units, self.edges if edges is None else edges, **keys)

    def truth(self, sentence: str, units: pd.DataFrame) -> float:
        """Give the effect that a sentence names, for the first subgroup.

        Whatever the sentence does not hold fixed is as it fell in `units`, so this is right in the
        mean over draws.
        """
        z, inside = units["assigned"].to_numpy(), self.eligible & ~self.lost
        compared = self.eligible & (units["z"] != "other")
        own = self.direct + self.both * (self.links @ z)
        around = self.links @ (self.spillover + self.both * z)
        if sentence.startswith("assigning one unit"):
            effect = around + own * ("of it and" in sentence)
            if ESTIMATORS[self.case["estimator"]].sums:
                inside = (inside if "of it and" in sentence else self.eligible) & (
                    self.links @ self.lost == 0
                )
        elif sentence.startswith("assigning a unit with 1 assigned neighbour"):
            effect = self.direct + self.both
        elif sentence.startswith("assigning a unit its own"):
            effect = own
        elif sentence.startswith(
            "being assigned with 1 assigned neighbour, rather than unassigned"
        ):
            effect = self.direct + self.spillover + self.both
        else:
            # A unit of the other arm counts as it would if it were in one of these two.
            share = units["assigned"].where(compared).groupby(units["region"]).transform("mean")
            either = np.where(compared, z, share)
            held = {"of an unassigned unit": 0, "of an assigned unit": 1, "of a unit": either}
            (at_z,) = (x for words, x in held.items() if sentence.endswith(words))
            effect = self.spillover + self.both * at_z
        if "assigned neighbour" in sentence and ESTIMATORS[self.case["estimator"]].weighs:
            # The units that no neighbour can expose are trimmed.
            exposing = self.eligible if self.scheme.by_block else compared
            inside = inside & (self.links @ exposing > 0)
        inside = inside & ((self.units["sex"] == "f") | (not self.case["by"]))
        weights = self.units["weight"] ** self.case["weights"]
        return float(np.average(effect, weights=inside * weights))


def numbers(table: pd.DataFrame) -> Any:
    """Give the figures of a result."""
    return table[["estimate", "se", "lower", "upper", "p_value"]].to_numpy(float)


def same(one: Any, other: Any) -> bool:
    """Tell whether figures differ by no more than rounding."""
    return one.shape == other.shape and np.allclose(one, other, 1e-6, 1e-8, equal_nan=True)


def check_units(trial: Trial, units: pd.DataFrame, table: pd.DataFrame) -> None:
    """A constant added to the outcome changes nothing, and a factor scales everything."""
    name = trial.case["estimator"]
    exempt = name == "ht" or (trial.kind.sums and not ESTIMATORS[name].adjusts)
    moved = trial.estimate(units.assign(y=1000 * units["y"] + (0 if exempt else 5000)))
    assert same(numbers(moved), numbers(table) * [1000, 1000, 1000, 1000, 1]), "units matter"


def check_names(trial: Trial, units: pd.DataFrame, table: pd.DataFrame) -> None:
    """The order of the rows, the ids and the columns' names change nothing but redraws."""
    ids = pd.Series([f"u{k}" for k in trial.rng.permutation(N)])
    renamed = units.assign(id=ids, village=-units["village"]).sample(frac=1, random_state=trial.rng)
    keys = trial.design | trial.question | trial.options | {key: key for key in ("id", "y", "z")}
    keys = {k: f"the {x}" for k, x in keys.items() if isinstance(x, str) and x in units}
    found = trial.estimate(renamed.add_prefix("the "), trial.edges.map(ids.get), **keys)
    kept = slice(2 if "test_draws" in keys_used(trial) else None)
    assert same(numbers(found)[:, kept], numbers(table)[:, kept]), "order or names matter"


def keys_used(trial: Trial) -> set[str]:
    """Name the further keys that a combination's method takes."""
    return set(METHOD_NAMES[trial.case["methods"]])


def check_keys(trial: Trial, units: pd.DataFrame, table: pd.DataFrame) -> None:
    """A key that is given changes the result, or is reported as having no effect."""
    others = {"covariates": None, "weights": None, "by": None, "t": 2, "t0": 2}
    others["at_z"] = 1 * (trial.case["at_z"] != 1)
    said = " ".join([*table.attrs["warnings"], *table.attrs["notes"]])
    for key in others.keys() & (trial.question | trial.options).keys():
        if f"{key} has no effect" not in said and f"{key} does not change" not in said:
            try:
                changed = trial.estimate(units, **{key: others[key]})
            except simlate.InputError:
                continue
            assert not same(numbers(changed), numbers(table)), f"{key} is ignored"


def check_study(trial: Trial) -> None:
    """A study, and the analysis of one of its draws, give the same numbers."""
    keys = trial.design | {"iem": "constant"} | trial.question
    keys["methods"] = "robust" if "test_draws" in keys_used(trial) else keys["methods"]
    model = simlate.DGP.from_functions(lambda network, rng: {}, lambda _, z: (z, trial.outcomes(z)))
    code = {"dgp": model, "units": trial.units, "network": trial.edges}
    lost = {"attrition": 0.04, "missing": "drop"} if trial.case["missing"] else {}
    simple = {"estimands": {keys["estimands"]: 0}, "bootstrap_draws": np.inf, "reps": 2}
    study = simlate.simulate(**code | keys | lost | simple, jobs=1)
    units, network = simlate.regenerate(study, 1, **code)
    found = simlate.estimate(units, network, **keys, missing="drop")
    theirs = [study[name].isel(rep=1).item() for name in ("estimate", "se", "lower", "upper")]
    assert same(numbers(found)[0, :4], np.array(theirs)), "run and estimate differ"


def check_mean(trial: Trial, draws: int) -> tuple[str, float]:
    """The mean over assignments is the effect that the sentence names, unless a warning says not.

    Returns the outcome, and how often the interval covers that effect.
    """
    tables, truths, excused = [], [], 0
    # A single draw has no redraws to spare for intervals that are not looked at.
    quick = {} if draws > 50 else {"methods": "hac"}
    for _ in range(draws):
        units = trial.draw()
        tables.append(table := trial.estimate(units, **quick))
        truths.append(trial.truth(" ".join(table.attrs["meanings"][0][:2]), units))
        codes = {*table.attrs["warning_codes"], *table.attrs["note_codes"]}
        excused += bool(codes & OTHER_TARGET or (trial.scheme.by_block and "trimmed" in codes))
        if excused == len(tables) == 2:
            return "warned of", np.nan
    if excused > draws / 2:
        return "warned of", np.nan
    estimate, _, lower, upper, _ = np.array([numbers(table)[0] for table in tables]).T
    errors = estimate - truths
    allowed = stats.t.isf(ALARM / 2, draws - 1) * errors.std(ddof=1) / np.sqrt(draws) + 1e-9
    assert abs(errors.mean()) <= allowed, f"biased by {errors.mean():.3f}, beyond {allowed:.3f}"
    covered = (lower <= np.mean(truths) + 1e-9) & (np.mean(truths) - 1e-9 <= upper)
    return "passed", float(covered[~np.isnan(lower)].mean()) if lower[0] == lower[0] else np.nan


def check(case: dict[str, Any], seed: int, draws: int) -> tuple[str, float]:
    """Make every check of one combination, and give its outcome and coverage."""
    trial = Trial(case, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simlate.ResultWarning)
        try:
            table = trial.estimate(units := trial.draw())
            # With at most one unit in each cell, there is nothing for a key to change.
            if table[["n_a", "n_b"]].max(axis=None) <= 1 and table.attrs["warnings"]:
                return "warned of", np.nan
            for one in (check_units, check_names, check_keys):
                one(trial, units, table)
            check_study(trial)
            return check_mean(trial, draws)
        except simlate.InputError as error:
            return f"refused: {error}", np.nan


def _outcome(case: dict[str, Any], seed: int, draws: int) -> tuple[str, float]:
    try:
        return check(case, seed, draws)
    except AssertionError as error:
        return f"FAILED: {error}", np.nan


def label(case: dict[str, Any]) -> str:
    """Name a combination."""
    return " ".join(k if x is True else str(x) for k, x in case.items() if x is not False)


def main() -> None:
    """Check the combinations of some seeds, and list those that did not simply pass."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int, default=200)
    given = parser.parse_args()
    cases = [(case, seed) for seed in range(1, 1 + given.seeds) for case in combinations(seed)]
    found = Parallel(-1)(delayed(_outcome)(*one, given.draws) for one in cases)
    for (case, seed), (outcome, coverage) in zip(cases, found, strict=True):
        if outcome not in ("passed", "warned of") or coverage < 0.9:
            print(f"seed {seed}, {label(case)}: {outcome}; coverage {coverage:.3f}")
    print(dict(Counter(outcome.partition(":")[0] for outcome, _ in found)))
    coverages = pd.Series([x for _, x in found]).groupby([x["methods"] for x, _ in cases])
    print(coverages.agg(["count", "min", "median"]).round(3))


if __name__ == "__main__":
    main()
