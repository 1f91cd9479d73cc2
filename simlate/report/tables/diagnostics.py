"""The table of diagnostics: exposure, compliance types, variance and the network.

IEM is instrumental exposure mapping; HAC is heteroskedasticity and autocorrelation consistent.
"""

from simlate.estimation import ESTIMANDS
from simlate.report.formats.table import Table
from simlate.report.tables.listing import listing, plain_columns
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.truth.flips import ALL_TYPES, TYPES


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
