"""The test of an instrumental exposure mapping (IEM) on data, or of a list from coarse to fine."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Sparse
from simlate.core.errors import InputError, counted
from simlate.core.streams import Stream
from simlate.estimation import Contrast
from simlate.exposure import IEM, Constant, Joint
from simlate.exposure.builtin import support
from simlate.randomisation.iem_test import IEMTest, UntestableError
from simlate.randomisation.refinement import NO_REFINEMENT, adds_to, natural_refinement
from simlate.trial.checks.check_request import NO_QUESTION, CheckRequest, label_of
from simlate.trial.checks.findings import Finding, Line, corrected, show_p
from simlate.trial.experiment import Experiment

_FEW_FOCAL = 30


class View(NamedTuple):
    """The experiment under one IEM, and that IEM's name."""

    label: str
    experiment: Experiment


class Step(NamedTuple):
    """An IEM, and the finer ones that it is tested against together."""

    null: View
    finer: list[View]


def steps_of(request: CheckRequest, first: Experiment) -> list[Step]:
    """Pair each IEM with `against`; without that, with those after it or its natural refinement."""
    views = [View(label_of(request.iems[0]), first)]
    views += [View(label_of(one), first.under(one)) for one in request.iems[1:]]
    given = request.against and View(label_of(request.against), first.under(request.against))
    steps = []
    for k, view in enumerate(views):
        finer = [given] if given else views[k + 1 :]
        # A later IEM that reads take-up must not stop the test of this one.
        finer = finer if given else [x for x in finer if not x.experiment.model.responsive]
        iem, network = view.experiment.iem, first.network
        if iem and not view.experiment.model.responsive:
            if not finer and (natural := natural_refinement(iem, network)):
                asked = view.experiment.request
                exposure = replace(asked.exposure, recipe=None)
                bare = replace(asked, question=NO_QUESTION, exposure=exposure)
                finer = [View(natural[0], view.experiment.under(bare, natural[1]))]
            elif finer and not finer[0].experiment.model.responsive:
                _require_finer(view, finer[0], given is not None)
        steps.append(Step(view, finer))
    return steps


def _iem(view: View) -> IEM:
    return view.experiment.iem or Constant()


def _require_finer(view: View, finer: View, given: bool) -> None:
    if not adds_to(_iem(view), _iem(finer), view.experiment.network):
        name = f"against={finer.label}" if given else finer.label
        raise InputError(
            f"{name} adds nothing to iem={view.label} on this network; "
            + ("give a finer one, or leave against out" if given else "list them coarse to fine")
        )


def check_in_order(
    steps: list[Step], request: CheckRequest, covariates: Mapping[str, Sparse]
) -> tuple[Finding, Step]:
    """Test until an IEM is not rejected, and give the step that was reached.

    A true IEM can be rejected only if the first true one is, so the order controls the error rate.
    """
    found, sentences = Finding("IEM test", ""), []
    for step in (left := iter(steps)):
        names = step.null.label, " & ".join(view.label for view in step.finer)
        try:
            tested = _test(step, names, request.draws, covariates)
        except UntestableError as error:
            found.lines += _untested(step, *names, f"not tested, as {error}")
            sentences.append(f"{names[0]} cannot be tested, as {error}.")
            found.answer += f"Not tested for iem={names[0]}, as {error}."
            linked = step.null.experiment.network.adjacency.nnz
            found.advice = "Judge it with simlate run experiment=iems." if linked else ""
            break
        found.lines += tested
        found.redrawn |= {line: x for line, x in tested.items() if x.any()}
        # A variable that its cell determines has no test to count.
        p = np.nan_to_num(corrected([line.p_value for line, x in tested.items() if x.any()]), nan=1)
        size = max(line.size for line in tested)
        each = ", ".join(f"{line.subject.upper()}: {show_p(line.p_value)}" for line in tested)
        verdict = "rejected" if p <= request.alpha else "not rejected"
        sentences.append(
            f"{names[0]} is {verdict} against {names[1]} ({each}; {counted(size, 'focal unit')})."
        )
        found.alarm, tried = bool(p <= request.alpha), f"tested with iem={names[1]}, {show_p(p)}"
        beyond = f" beyond iem={names[0]}" if len(steps) > 1 else ""
        found.answer += f"{'Yes' if found.alarm else 'No sign of it'}{beyond} ({tried}). "
        if p > request.alpha:
            sentences += _when_not_rejected(tested, request.alpha, len(steps) > 1)
            few = f"Its {counted(size, 'focal unit')} give it little power."
            found.advice = few if size < _FEW_FOCAL else ""
            break
        if isinstance(step.null.experiment.iem, Constant):
            sentences.append("There is spillover.")
        found.advice = f"Check a finer IEM, such as {names[1]}, and estimate with one that passes."
    for later in left:
        found.lines += _untested(later, later.null.label, "", "not reached")
    found.verdict = " ".join(sentences)
    return found, step


def _when_not_rejected(lines: Iterable[Line], alpha: float, listed: bool) -> Iterator[str]:
    if min(line.p_value for line in lines) <= alpha:
        yield f"With both Y and D tested, each needs {alpha / 2:g}."
    if listed:
        yield "It is the coarsest that the data do not reject."
    yield "Not rejecting is no proof that it is right."


def _subjects(step: Step) -> str:
    return "yd" if step.null.experiment.has_d else "y"


def _untested(step: Step, iem: str, against: str, why: str) -> list[Line]:
    return [Line("iem", x, iem=iem, against=against, detail=why) for x in _subjects(step)]


def _test(
    step: Step, names: tuple[str, str], draws: int, covariates: Mapping[str, Sparse]
) -> dict[Line, Floats]:
    """Give a line for Y and for D, each with its redrawn statistics."""
    data = step.null.experiment
    if data.iem is None:
        raise UntestableError("it is a column, whose values are unknown under a redrawn Z")
    if not data.network.adjacency.nnz:
        raise UntestableError("no units are linked; set network.path or peers")
    if not step.finer and not data.model.responsive:
        raise UntestableError(NO_REFINEMENT)
    finer = list(map(_iem, step.finer)) or [data.iem]
    against = finer[0] if len(finer) == 1 else Joint.of(*finer)
    # Refuses missing values, unless they may be dropped.
    data.members([Contrast("direct", x) for x in _subjects(step)])  # type: ignore[arg-type]
    unknown = data.absent["z"]
    members = data.inside & ~unknown
    if "z" in data.iem.reads:
        members &= support(data.iem, data.network) @ unknown.astype(float) == 0
    # A unit whose Z is unknown keeps it in every redraw.
    design = replace(data.design, eligible=data.design.eligible & ~unknown)
    stream, found = Stream(data.request.data.observed.seed, "iem test"), {}
    alike = data.has_d and np.array_equal(data.absent["y"], data.absent["d"])
    for subjects in ["yd"] if alike else _subjects(step):
        test = IEMTest.plan(
            design,
            data.iem,
            against,
            members,
            covariates,
            draws,
            known_p=data.request.design.keys.p is not None,
            counted=~data.absent[subjects[0]],
        )
        (scores, _, p_value, varies), moved = test(
            data.draws.z,
            [getattr(data.draws, x) for x in subjects],
            stream.labelled(np.arange(1)),
        )
        if not moved.all():
            raise UntestableError("no redraw that the design allows changes the finer exposure")
        for k, subject in enumerate(subjects):
            detail = "" if varies[k, 0] else "nothing in it is left to explain"
            figures = float(scores[k, 0, 0]), float(p_value[k, 0]), test.size
            found[Line("iem", subject, *figures, *names, detail)] = scores[k, 0, 1:]
    return found
