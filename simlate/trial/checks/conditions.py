"""The check of the three conditions for reading a Wald ratio causally (Appendix F.2)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simlate.exposure import Constant
from simlate.trial.checks.findings import Finding, Line, corrected, show_p
from simlate.trial.checks.iem_checks import View
from simlate.trial.implications import CONDITIONS, CONFOUNDED, implications_table
from simlate.trial.request import Question

NAME, TITLE = "implication", "Conditions for LADE"


def implications_of(view: View) -> pd.DataFrame:
    """Give the table of `simlate.implications`, at the mapping's own level if no other was set."""
    data = view.experiment
    t = data.question.t or ((data.iem.t,) if data.iem else ())
    t = () if isinstance(data.iem, Constant) else t
    question = Question("direct", (), t, data.request.question.t0, None)
    return implications_table(replace(data, question=question))


def check_conditions(view: View, implied: pd.DataFrame, alpha: float) -> Finding:
    """Sum up each condition by its smallest p-value, after Bonferroni's correction."""
    found, phrases = Finding(TITLE, ""), []
    for (k, text), reading in zip(CONDITIONS.items(), implied.attrs["readings"], strict=True):
        rows = implied[implied["condition"] == k].dropna(subset="p_value")
        line = Line(NAME, f"condition {k}", iem=view.label, detail=reading[3:])
        state = "not testable"
        if len(rows):
            worst, p = rows.loc[rows["p_value"].idxmin()], corrected(list(rows["p_value"]))
            line = line._replace(statistic=worst["estimate"], p_value=p, size=int(worst["size"]))
            state = f"{'not contradicted' if p >= alpha else 'contradicted'} ({show_p(p)})"
        found.lines.append(line)
        phrases.append(f"{text}: {state}.")
    found.verdict = " ".join(phrases)
    if implied.attrs["confounded"]:
        found.advice = CONFOUNDED
    elif np.all([line.p_value < alpha for line in found.lines]):
        found.advice = "One of the three would suffice; without any, report ADEY and not LADE."
    return found
