"""The table that compares estimators on the same draws."""

from simlate.measures.pairs import paired_differences
from simlate.report.formats.table import Table
from simlate.report.tables.listing import listing, plain_columns
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView


def estimator_table(results: StudyView, single: StudyView) -> Table:
    """Compare estimators, with paired differences from the first of them.

    `single` is a view of one population, from whose repetitions the differences are computed.
    """
    others = [
        key for key in results.varying("estimand", "method", "bandwidth") if key != "estimator"
    ]
    stubs = [*others, "estimator"]
    own = {
        "Truth": "truth",
        "Bias": "bias",
        "RMSE": "rmse",
        "Coverage": "coverage",
        "Power": "power",
    }
    own |= {"Trimmed": "trimmed"} if results.has("trimmed") else {}
    paired = single.derive(single.dataset.assign(paired_differences(single.dataset, "estimator")))
    names = {"Estimate": "estimate", "MSE": "mse", "Coverage": "coverage", "Power": "power"}
    differences = plain_columns({label: f"{name}_difference" for label, name in names.items()})
    first = results.values("estimator")[0]
    panels = [
        listing(results, "Performance", stubs, plain_columns(own)),
        listing(paired, f"Paired differences from {first}", stubs, differences, errors=True),
    ]
    notes = ["Monte Carlo standard errors are in brackets."]
    if not results.ranked:
        notes.append("Each is scored against the truth on the units that it keeps.")
    if results.populations > 1:
        notes.append("Paired differences are from the first population.")
    return captioned(results, "estimators", "Estimators on the same draws", panels, notes)
