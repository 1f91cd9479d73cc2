"""The check that the arms lost the same share of their units."""

from simlate.analysis.attrition import attrition
from simlate.analysis.checks.findings import Finding, Line, corrected, show_p
from simlate.analysis.experiment import Experiment

NAME, TITLE = "attrition", "Attrition"


def check_attrition(data: Experiment, alpha: float) -> Finding | None:
    """Test the outcome, and take-up, for gaps that differ by arm; None if there are no gaps."""
    keys = [key for key in "yd" if key in data.absent and data.absent[key].any()]
    tested = {key: found for key in keys if (found := attrition(data, data.absent[key], alpha))}
    if not tested:
        return None
    lines = [
        Line(
            NAME, key, x.assigned - x.others, x.p_value, x.size, detail=f"missing for {x.shares()}"
        )
        for key, x in tested.items()
    ]
    p, shares = (
        corrected([x.p_value for x in lines]),
        "; ".join(f"{x.subject} is {x.detail}" for x in lines),
    )
    if not p <= alpha:
        return Finding(
            TITLE,
            f"It differs no more than the design explains: {shares} ({show_p(p)}).",
            lines=lines,
        )
    return Finding(
        TITLE,
        f"It differs between the arms: {shares} ({show_p(p)}).",
        "Those who remain may not be comparable, so report the shares with every estimate.",
        lines,
    )
