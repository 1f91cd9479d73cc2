"""The table that compares IEMs."""

from simlate.measures.pairs import paired_differences
from simlate.report.tables.listing import listing, plain_columns
from simlate.report.tables.measures import captioned
from simlate.report.tables.table import Table
from simlate.report.view import StudyView
from simlate.report.wording import OWN_TARGETS


def iem_table(results: StudyView, single: StudyView) -> Table:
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
    paired = single.derive(single.dataset.assign(paired_differences(single.dataset)))
    differences = {
        name.capitalize(): f"{name}_difference" for name in ("estimate", "bias", "coverage")
    }
    first = results.values("iem")[0]
    panels = [
        listing(results, "What each estimates, and how wrong it is", stubs, plain_columns(target)),
        listing(
            results,
            "Performance, each against its own truth",
            intervals,
            plain_columns(performance),
            errors=True,
        ),
        listing(
            paired,
            f"Paired differences from {first}",
            intervals,
            plain_columns(differences),
            errors=True,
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
