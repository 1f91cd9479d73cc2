"""Tables that compare instrumental exposure mappings (IEMs)."""

from simlate.measures.pairs import paired_differences
from simlate.report.formats.table import Table
from simlate.report.tables.listing import listing, plain_columns
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import OWN_TARGETS

_TEST_NOTE = (
    "A rejection rate is the IEM test's size where the IEM is correct, and otherwise its power."
)


def compares_iems(results: StudyView) -> bool:
    """Tell whether the study has what the comparison of IEMs needs."""
    return results.has("limit") and "iem" in results.varying()


def rejection_table(results: StudyView) -> Table:
    """List how often the IEM test rejects in each scenario."""
    stubs, columns = results.varying(), {"Tested against": "against_used"}
    columns |= {"Focal units": "focal_units"}
    columns |= {"Rejects for Y": "iem_rejection", "Rejects for D": "iem_rejection_d"}
    panel = listing(results, "", stubs, plain_columns(columns), errors=True)
    notes = [
        f"{_TEST_NOTE} Each test is at {1 - results.level:.3g}, and on data that have both Y and D "
        "the verdict of simlate check asks half that of each. Monte Carlo standard errors are in "
        "brackets.",
    ]
    if results.populations > 1:
        notes.append("Focal units are those of the first population.")
    notes += [text for text in results.warnings if "IEM test" in text]
    return captioned(results, "iem_test", "Rejection rate of the IEM test", [panel], notes)


def iem_table(results: StudyView, single: StudyView) -> Table:
    """Compare IEMs on the same draws, with paired differences from the first of them.

    `single` is a view of one population, from whose repetitions the differences are computed.
    """
    stubs = [*(key for key in results.varying("estimand") if key != "iem"), "iem"]
    intervals = [
        *stubs[:-1],
        *results.varying("method", "bandwidth")[len(results.varying()) :],
        "iem",
    ]
    target = {
        "t": "t_used",
        "K": "radius_used",
        "True effect": "truth",
        "Limit": "limit",
        "Unexplained": "unexplained_share",
    }
    tested = results.has("iem_rejection")
    target |= {"Test rejects Y": "iem_rejection"} if tested else {}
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
    ]
    if tested:
        notes.append(_TEST_NOTE)
    if results.populations > 1:
        notes.append("Paired differences are from the first population.")
    notes += results.warnings
    return captioned(results, "comparison", "IEMs on the same draws", panels, notes)
