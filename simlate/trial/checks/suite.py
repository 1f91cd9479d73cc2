"""All the checks of one experiment."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import pandas as pd

from simlate.core.errors import InputError, Notice, UserCodeError, as_attributes, counted
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.randomisation.iem_test import UntestableError
from simlate.randomisation.p_values import refuse_few_draws
from simlate.trial.checks import conditions, equality, monotonicity
from simlate.trial.checks.balance import check_attrition, check_balance
from simlate.trial.checks.check_request import CheckRequest
from simlate.trial.checks.findings import Finding, Line
from simlate.trial.checks.iem_checks import check_in_order, steps_of
from simlate.trial.experiment import Experiment, assumptions
from simlate.trial.loading import load_experiment

# By each check's title: what it finds, and its question.
_ASKED = {
    "IEM test": (
        "spillover that the exposure mapping leaves out",
        "Do others' assignments matter to a unit{beyond}?",
    ),
    "Balance": ("imbalance", "Did the groups that are compared differ beforehand?"),
    "Attrition": ("unequal attrition", "Did they lose different shares of their units?"),
    equality.TITLE: (
        "a direct effect that varies with exposure",
        "Does the direct effect change with the exposure mapping?",
    ),
    monotonicity.TITLE: ("defiers", "Does assignment put some units off taking up?"),
    conditions.TITLE: (
        "an effect per complier that may not be causal",
        "Does interference spoil the effect per complier?",
    ),
}


class Checked(NamedTuple):
    """The findings, the table of all their lines, and that of Appendix F.2 if there is one."""

    findings: list[Finding]
    table: pd.DataFrame
    implications: pd.DataFrame | None


def check_all(request: CheckRequest) -> Checked:
    """Test the IEMs in order, then make the other checks under the one that was reached."""
    first, alpha = load_experiment(request.iems[0]), request.alpha
    refuse_few_draws(request.draws, first.request.method.inference.level, 1 + first.has_d)
    names, keys = first.request.method.covariates, first.request.design.keys
    covariates = read_covariates(names, first.frame, first.design, keys, {})
    # Refuses missing values, unless they may be dropped.
    covariates.complete(first.frame, first.inside.nonzero()[0], first.radius, False)
    tested, step = check_in_order(steps_of(request, first), request, covariates.columns)
    view, implied = step.null, None

    def of_conditions() -> Finding:
        nonlocal implied
        implied = conditions.implications_of(view)
        return conditions.check_conditions(view, implied, alpha)

    findings = [tested, check_balance(view.experiment, covariates, request.draws, alpha)]
    if lost := check_attrition(view.experiment, alpha):
        findings.append(lost)
        if lost.advice:
            findings[1].advice = (
                "That is before attrition, which is unequal, so the units that have an outcome "
                f"may not be balanced. {findings[1].advice}"
            )
    findings.append(
        _attempt(equality, partial(equality.check_equality, step, request.hajek, alpha))
    )
    if first.has_d:
        signs = partial(monotonicity.check_monotonicity, view, request.hajek.trim, alpha)
        findings += [_attempt(monotonicity, signs), _attempt(conditions, of_conditions)]
    table = pd.DataFrame([line for one in findings for line in one.lines], columns=Line._fields)
    of_data = [x for x in first.warnings if x not in covariates.notices] + covariates.log_reading()
    table.attrs = {
        "verdict": _verdict(findings),
        "answers": [_line(one, tested.lines) for one in findings],
        "verdicts": {
            one.title: " ".join(f"{one.verdict} {one.advice}".split()) for one in findings
        },
        **as_attributes([*request.warnings, *of_data, *_missing(first, covariates)]),
        "assumed": assumptions(view.experiment),
        "level": first.request.method.inference.level,
        "draws": request.draws,
    }
    return Checked(findings, table, implied)


def _verdict(findings: list[Finding]) -> str:
    """Sum up the checks in a sentence."""
    made = [one for one in findings if one.alarm is not None]
    left = len(findings) - len(made)
    others = f" {counted(left, 'other')} could not be made." if left else ""
    if alarms := [_ASKED[one.title][0] for one in made if one.alarm]:
        share = f"{len(alarms)} of {counted(len(made), 'check')}"
        return f"{share} found something to attend to: {'; '.join(alarms)}.{others}"
    if not made:
        return "No check could be made on these data."
    return f"{counted(len(made), 'check')} found no problem, though one may remain.{others}"


def _line(one: Finding, tested: list[Line]) -> str:
    """Give a check's question, its answer and any advice."""
    names = {line.iem for line in tested}
    beyond = (
        ""
        if len(names) > 1
        else " at all"
        if names == {"constant"}
        else f" beyond iem={min(names)}"
    )
    question = _ASKED[one.title][1].format(beyond=beyond)
    return " ".join(f"{question} {one.answer or one.verdict} {one.advice}".split())


def _attempt(kind: ModuleType, check: Callable[[], Finding]) -> Finding:
    """Make a check. If it cannot be made, say why, so that the other checks still run."""
    try:
        return check()
    except UserCodeError:
        raise
    except (UntestableError, InputError) as error:
        line = Line(kind.NAME, "all", detail=f"not tested, as {error}")
        return Finding(kind.TITLE, f"Not tested, as {error}.", lines=[line])


def _missing(data: Experiment, covariates: Covariates) -> list[Notice]:
    gaps = {name: x.sum() for name, x in (data.absent | covariates.absent).items() if x.any()}
    listed = ", ".join(f"{name} for {counted(count, 'unit')}" for name, count in gaps.items())
    text = (
        f"Values are missing ({listed}). Each check leaves out the units that lack what it needs, "
        "and assumes that who they are does not depend on others' assignments."
    )
    return [Notice("missing_values", text)] if gaps else []
