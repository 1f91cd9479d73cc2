"""Tables that list a study's true values, failures, diagnostics and IEMs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simlate.estimation import ESTIMANDS
from simlate.performance.failures import FAILURES
from simlate.performance.pairs import paired_differences
from simlate.report.layout import Cell, Panel, Row, Table
from simlate.report.results import Results
from simlate.report.tables import captioned, sparse_labels
from simlate.report.wording import OWN_TARGETS, column_digits, entry, fixed, heading, title
from simlate.truth.flips import TYPES

_MOST_FAILURE_ROWS = 60
# Read beside the truth, so their errors must be in sight.
_NOISY = ("limit", "complier_effect")


def truth_table(results: Results) -> Table:
    """List the true values, with the integrator's error where it was used."""
    data, estimands = results.dataset, results.values("estimand")
    columns = {name: ("truth", {"estimand": name}) for name in estimands}
    draws = data["truth_draws_used"]
    panels = [
        _panel(results, "", results.varying(), dict(list(columns.items())[k : k + 5]), errors=True)
        for k in range(0, len(columns), 5)
    ]
    notes = ["Ratios are Wald ratios of the true contrasts."]
    if results.populations > 1:
        notes.append("Means over populations, with their standard errors in brackets.")
    elif draws.any():
        notes.append(
            f"In brackets, the error of integrating over up to {int(draws.max()):,} draws."
        )
    if share := float(data["truth_excluded_share"].fillna(0).max()):
        notes.append(
            f"The integrator left out up to {share:.1%} of the subpopulation: units that it "
            "never saw in both cells."
        )
    notes += [warning for warning in results.warnings if " is undefined" in warning]
    return captioned(results, "truth", "True values", panels, notes)


def failure_table(results: Results) -> Table:
    """List the counts of redraws and failures that are not zero."""
    found = pd.concat(map(results.rows, FAILURES), ignore_index=True).query("value > 0")
    shown = found.nlargest(_MOST_FAILURE_ROWS, "value").sort_index()
    inner = [key for key in ("estimand", "method", "bandwidth") if shown[key].notna().any()]
    stubs = results.varying() + inner
    rows = [
        Row(
            ["all" if pd.isna(row[key]) else entry(key, row[key]) for key in stubs]
            + [row["measure"].replace("_", " ")],
            [Cell(f"{row['value']:.0f}")],
        )
        for row in shown.to_dict("records")
    ]
    panel = Panel("", [*map(heading, stubs), "Event"], [("", ["Count"])], rows)
    seen = set(found["measure"])
    notes = [f"{k.replace('_', ' ').capitalize()}: {v}." for k, v in FAILURES.items() if k in seen]
    if len(shown) < len(found):
        notes.append(f"The largest {len(shown)} of {len(found):,} counts; summary.csv has all.")
    if absent := [name.replace("_", " ") for name in FAILURES if name not in seen]:
        notes.append(f"Zero in every scenario: {', '.join(absent)}.")
    notes += [warning for warning in results.warnings if warning.startswith("Failed")]
    caption = f"Redraws and failures in {results.reps:,} repetitions"
    return captioned(results, "failures", caption, [panel] if rows else [], notes)


def population_table(results: Results) -> Table:
    """Set the variation between populations beside the Monte Carlo error within one."""
    data = results.dataset
    within = {
        f"{name}_within{part}": (data[f"{name}_mcse"] ** 2).mean("population") ** 0.5 * factor
        for name in ("bias", "rmse", "coverage")
        for part, factor in (("", 1), ("_mcse", 0.1))
    }
    view = Results(data.assign(within).isel(population=0, drop=True))
    panels = []
    for name in ("bias", "rmse", "coverage"):
        inner = ("estimand", "method", "bandwidth") if name == "coverage" else ("estimand",)
        columns = {
            "Mean": f"{name}_population_mean",
            "SD between": f"{name}_population_sd",
            "Monte Carlo SE within": f"{name}_within",
        }
        panels.append(_panel(view, title("measure", name), view.varying(*inner), _plain(columns)))
    note = (
        f"{data.sizes['population']} draws of the coefficients. The SD is net of Monte Carlo error."
    )
    return captioned(view, "populations", "Variation between populations", panels, [note])


def diagnostic_table(results: Results) -> Table:
    """List what the diagnostics say of each scenario."""
    stubs, estimands = results.varying(), results.values("estimand")
    per_estimand = [*stubs, "estimand"]
    exposure = {
        "Truth": "truth",
        "Limit": "limit",
        "Unreachable": "unreachable_share",
        "Unexpl. Y": "unexplained_share",
        "Unexpl. D": "unexplained_share_d",
        "Cell a": "cell_size_a",
        "Cell b": "cell_size_b",
    }
    causal = {
        "Wald ratio": "truth",
        "Complier effect": "complier_effect",
        "Restricted interference": "restricted_interference",
    }
    types = {kind.replace("_", "-").capitalize(): f"{kind}_share" for kind in TYPES}
    variance = {
        "Sampling variance": "sampling_variance",
        "HAC bias B": "hac_bias",
        "Bandwidth's reach": "bandwidth_reach",
    }
    network = {"Mean degree": "degree_mean", "Max": "degree_max", "Components": "components"}
    reach = {f"Within {k}": ("neighbourhood_size", {"distance": k}) for k in (1, 2, 4, 6)}
    conditional = [name for name in estimands if ESTIMANDS[name].numerator.uses_exposure]
    ratios = [name for name in estimands if ESTIMANDS[name].denominator]
    shaping = [
        key
        for key in stubs
        if key in ("network", "n", "degree", "mean_degree", "rewire", "community_size", "mixing")
    ]
    panels = [
        _panel(results, "Exposure", per_estimand, _plain(exposure), conditional),
        _panel(results, "Causal reading of the ratios", per_estimand, _plain(causal), ratios),
        _panel(results, "Compliance", [key for key in stubs if key != "iem"], _plain(types)),
        _panel(results, "Variance", [*per_estimand, "bandwidth"], _plain(variance)),
        _panel(results, "Network", shaping, _plain(network) | reach),
    ]
    notes = [
        f"From {results.config['diagnostic_draws']:,} draws, with errors in brackets or in "
        "summary.csv.",
        "Limit: what the estimator converges to. Unreachable: the share of units that never had "
        "the exposure. Unexplained: the share of variance left given Z and the exposure, zero for "
        "a correct IEM. The HAC variance tends to the sampling variance plus B.",
    ]
    return captioned(results, "diagnostics", "Diagnostics", [p for p in panels if p.rows], notes)


def iem_table(results: Results, single: Results) -> Table:
    """Compare IEMs on the same draws; `single` is the population whose draws are paired."""
    stubs = [*(key for key in results.varying("estimand") if key != "iem"), "iem"]
    intervals = [
        *stubs[:-1],
        *results.varying("method", "bandwidth")[len(results.varying()) :],
        "iem",
    ]
    target = {
        "t": "t_used",
        "K": "radius_used",
        "Truth": "truth",
        "Limit": "limit",
        "Unexpl. Y": "unexplained_share",
    }
    target |= {"Cell a": "cell_size_a", "Cell b": "cell_size_b"}
    performance = {"Bias": "bias", "RMSE": "rmse", "Coverage": "coverage"}
    paired = Results(single.dataset.assign(paired_differences(single.dataset)))
    differences = {
        name.capitalize(): f"{name}_difference" for name in ("estimate", "bias", "coverage")
    }
    first = results.values("iem")[0]
    panels = [
        _panel(results, "What each estimates, and how wrong it is", stubs, _plain(target)),
        _panel(
            results,
            "Performance, each against its own truth",
            intervals,
            _plain(performance),
            errors=True,
        ),
        _panel(
            paired, f"Paired differences from {first}", intervals, _plain(differences), errors=True
        ),
    ]
    notes = [
        f"{OWN_TARGETS} Unexplained is the share of Y's "
        "variance left given Z and the exposure, zero for a correct IEM. Monte Carlo standard "
        "errors are in brackets.",
        *["Paired differences are from the first population."] * (results.populations > 1),
        *results.warnings,
    ]
    return captioned(results, "comparison", "IEMs on the same draws", panels, notes)


_Columns = Mapping[str, tuple[str, dict[str, Any]]]


def _plain(columns: Mapping[str, str]) -> dict[str, tuple[str, dict[str, Any]]]:
    return {label: (name, {}) for label, name in columns.items()}


def _panel(
    results: Results,
    name: str,
    stubs: list[str],
    columns: _Columns,
    estimands: list[str] | None = None,
    *,
    errors: bool = False,
) -> Panel:
    """List variables, a row for each point of `stubs` (among `estimands`, if given)."""
    points = [p for p in results.points(stubs) if estimands is None or p["estimand"] in estimands]
    cells = [
        _column(results, variable, [p | held for p in points], errors)
        for variable, held in columns.values()
    ]
    labels = sparse_labels([[entry(key, value) for key, value in p.items()] for p in points])
    rows = [
        Row(shown, list(row)) for shown, row in zip(labels, zip(*cells, strict=True), strict=True)
    ]
    return Panel(name, list(map(heading, stubs)), [("", list(columns))], rows)


def _column(results: Results, name: str, points: list[dict[str, Any]], errors: bool) -> list[Cell]:
    if not results.has(f"{name}_mcse"):
        return [Cell(str(results.get(name, point))) for point in points]
    found = [results.at(name, point) for point in points]
    if name == "restricted_interference":
        return [Cell({1: "holds", 0: "fails"}.get(value, "n/a")) for value, _ in found]  # type: ignore[call-overload]
    errors = errors or name in _NOISY
    whole = all(value % 1 == 0 and not mcse > 0 for value, mcse in found) and not errors
    digits = 0 if whole else column_digits([mcse for _, mcse in found])
    return [
        Cell(fixed(value, digits) + f" ({fixed(mcse, digits)})" * (errors and mcse > 1e-12))
        for value, mcse in found
    ]
