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
    states = [line.p_value < alpha if np.isfinite(line.p_value) else None for line in found.lines]
    words = {True: "contradicted", False: "not contradicted", None: "not testable"}
    counts = ", ".join(f"{states.count(k)} {x}" for k, x in words.items() if k in states)
    found.alarm = all(states) if {*states} != {None} else None
    start = {True: "Yes", False: "No sign of it", None: "These data could not show it"}[found.alarm]
    found.answer = f"{start} (any one of three conditions is enough: {counts})."
    if implied.attrs["confounded"]:
        found.advice = CONFOUNDED
    elif found.alarm:
        found.advice = "Without any of them, report ADEY and not LADE."
    return found
