"""The tables behind a study's answer: true values, calibration, populations, diagnostics, failures.

IEM is instrumental exposure mapping; HAC is heteroskedasticity and autocorrelation consistent.
"""

import pandas as pd

from simlate.estimation import ESTIMANDS
from simlate.estimation.estimands import built_in
from simlate.measures.pooling import mean_across
from simlate.report.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.tables.layouts import captioned, listing, plain_columns
from simlate.report.view import StudyView
from simlate.report.wording import entry, heading, percent, title
from simlate.truth.flips import ALL_TYPES, TYPES

_MOST_FAILURE_ROWS, _MOST_EXCEPTIONS = 60, 10


def truth_table(results: StudyView) -> Table:
    """List the true values, with the integrator's error where it was used."""
    data, estimands = results.dataset, results.values("estimand")
    columns = {name: ("truth", {"estimand": name}) for name in estimands}
    draws = data["truth_draws_used"]
    panels = [
        listing(results, "", results.varying(), dict(list(columns.items())[k : k + 5]), errors=True)
        for k in range(0, len(columns), 5)
    ]
    notes = ["Ratios are Wald ratios of the true contrasts."] if built_in(estimands) else []
    if results.has("truth_numerator"):
        notes.append("Means over the repetitions' populations, with their errors in brackets.")
    elif results.populations > 1:
        notes += [
            "Means over populations, with their standard errors in brackets.",
            results.errors_note,
        ]
    elif draws.any():
        notes.append(
            f"In brackets, the error of integrating over up to {int(draws.max()):,} draws."
        )
    if share := float(data["truth_excluded_share"].fillna(0).max()):
        notes.append(
            f"The integrator left out up to {percent(share, 1)} of the subpopulation: units "
            "that it never saw in both cells."
        )
    notes += [warning for warning in results.warnings if " is undefined" in warning]
    return captioned(results, "truth", "True values", panels, notes)


def calibration_table(results: StudyView) -> Table:
    """List each parameter's requested and realised value, along the axes that change either."""
    data, parts = results.dataset, ("asked", "realised")
    variables = [data[f"{part}_{name}"].fillna(0) for part in parts for name in results.parameters]
    stubs = [k for k in results.varying() if any((x != x.isel({k: 0})).any() for x in variables)]
    found = [(point, name) for point in results.points(stubs) for name in results.parameters]
    labels = blank_repeats(
        [[*(entry(k, v) for k, v in point.items()), name] for point, name in found]
    )
    rows = [
        Row(
            shown,
            [Cell(f"{round(results.get(f'{part}_{name}', point), 9):z.3g}") for part in parts],
        )
        for shown, (point, name) in zip(labels, found, strict=True)
    ]
    panel = Panel(
        "", [*map(heading, stubs), "Key"], [("", ["Asked for", "In the population"])], rows
    )
    notes = [
        "In the subpopulation, with effects averaged over draws of the design. "
        + (
            f"Means over {results.populations} populations."
            if results.populations > 1
            else "This is one typical population; populations=20 averages over plain draws."
        )
    ]
    return captioned(results, "population", "What the population has", [panel], notes)


def population_table(results: StudyView) -> Table:
    """Set the variation between populations beside the Monte Carlo error within one."""
    data = results.dataset
    within = {}
    for name in ("bias", "rmse", "coverage"):
        # The root of a mean over populations, with its error by the delta method.
        squares = data[f"{name}_mcse"] ** 2
        mean, error = mean_across(squares, 0 * squares)
        within[f"{name}_within"] = root = mean**0.5
        within[f"{name}_within_mcse"] = error / (2 * root.where(root > 0))
    view = results.derive(data.assign(within).isel(population=0, drop=True))
    panels = []
    for name in ("bias", "rmse", "coverage"):
        inner = ("estimand", "method", "bandwidth") if name == "coverage" else ("estimand",)
        columns = {
            "Mean": f"{name}_population_mean",
            "SD between": f"{name}_population_sd",
            "Monte Carlo SE within": f"{name}_within",
        }
        panels.append(
            listing(view, title("measure", name), view.varying(*inner), plain_columns(columns))
        )
    note = (
        f"{data.sizes['population']} draws of the coefficients. The SD is net of Monte Carlo "
        f"error. {results.pooled.errors_note}"
    )
    return captioned(view, "populations", "Variation between populations", panels, [note])


def diagnostic_table(results: StudyView) -> Table:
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
    # A run stored by an earlier release lacks these.
    causal |= {"Monotonicity": "monotonicity"} if results.has("monotonicity") else {}
    peers = {
        kind.removeprefix("peer_").replace("_", "-").capitalize(): f"{kind}_share"
        for kind in ALL_TYPES[len(TYPES) :]
    }
    types = {kind.replace("_", "-").capitalize(): f"{kind}_share" for kind in TYPES}
    variance = {
        "Sampling variance": "sampling_variance",
        "HAC bias B": "hac_bias",
        "Bandwidth's reach": "bandwidth_reach",
    }
    network = {"Mean degree": "degree_mean", "Max": "degree_max", "Components": "components"}
    kept = results.values("distance") if "distance" in results.dataset.dims else []
    reach = {
        f"Within {k}": ("neighbourhood_size", {"distance": k}) for k in (1, 2, 4, 6) if k in kept
    }
    conditional = [name for name in estimands if ESTIMANDS[name].numerator.uses_exposure]
    ratios = [name for name in estimands if ESTIMANDS[name].denominator]
    shaping = [
        key
        for key in stubs
        if key in ("network", "n", "degree", "mean_degree", "rewire", "community_size", "mixing")
    ]
    panels = [
        listing(results, "Exposure", per_estimand, plain_columns(exposure), conditional),
        listing(
            results, "Causal reading of the ratios", per_estimand, plain_columns(causal), ratios
        ),
        listing(
            results, "Compliance", [key for key in stubs if key != "iem"], plain_columns(types)
        ),
        *(
            [listing(results, "Compliance, with peers' Z", stubs, plain_columns(peers))]
            if results.has("unordered_share")
            else []
        ),
        listing(results, "Variance", [*per_estimand, "bandwidth"], plain_columns(variance)),
        listing(results, "Network", shaping, plain_columns(network) | reach),
    ]
    notes = [
        f"From {results.config['diagnostic_draws']:,} draws, with errors in brackets or in "
        "summary.csv.",
        "Limit: what the estimator converges to. Unreachable: the share of units that never had "
        "the exposure. Unexplained: the share of variance left given Z and the exposure, zero for "
        "a correct IEM. The HAC variance tends to the sampling variance plus B.",
        "Where units are assigned independently, a Wald ratio is the complier effect if "
        "monotonicity and restricted interference hold. Under cluster or saturation assignment "
        "they are not enough, as its contrasts also take in block-mates' assignments.",
    ]
    return captioned(results, "diagnostics", "Diagnostics", [p for p in panels if p.rows], notes)


def failure_table(results: StudyView) -> Table:
    """List the counts of redraws and failures that are not zero."""
    found = pd.concat(map(results.rows, results.failures), ignore_index=True).query("value > 0")
    shown = found.nlargest(_MOST_FAILURE_ROWS, "value").sort_index()
    inner = [
        key for key in ("estimand", "method", "bandwidth") if shown[key].fillna("").ne("").any()
    ]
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
    notes = [
        f"{k.replace('_', ' ').capitalize()}: {v}."
        for k, v in results.failures.items()
        if k in seen
    ]
    if len(shown) < len(found):
        notes.append(f"The largest {len(shown)} of {len(found):,} counts; summary.csv has all.")
    if absent := [name.replace("_", " ") for name in results.failures if name not in seen]:
        notes.append(f"Zero in every scenario: {', '.join(absent)}.")
    notes += [warning for warning in results.warnings if warning.startswith("Failed")]
    if results.has("first_exceptions"):
        texts = (
            x for text in results.dataset["first_exceptions"].values.flat for x in text.splitlines()
        )
        notes += [f"First of its kind: {x}." for x in list(dict.fromkeys(texts))[:_MOST_EXCEPTIONS]]
    caption = f"Redraws and failures in {results.reps:,} repetitions"
    return captioned(results, "failures", caption, [panel] if rows else [], notes)
