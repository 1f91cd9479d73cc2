"""Whether the cells that are compared differ beforehand, or in the units that they lose."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse, divide
from simlate.core.streams import Stream
from simlate.estimation import Contrast, EstimandSpec, Sample, contrasts_of
from simlate.exposure import Constant
from simlate.inputs.covariates import Covariates
from simlate.randomisation.p_values import randomisation_test
from simlate.randomisation.redraws import spans
from simlate.trial.attrition import ARMS, attrition, of_cells
from simlate.trial.checks.findings import Finding, Line, corrected, show_p
from simlate.trial.experiment import Experiment, level_label

_IN_WORDS = {"degree": "the number of neighbours", "neighbourhood_size": "the neighbourhood's size"}
_ATTRITION, _ATTRITION_TITLE = "attrition", "Attrition"


def check_balance(data: Experiment, covariates: Covariates, draws: int, alpha: float) -> Finding:
    """Compare standardised differences in means with those in redraws of the whole design.

    The cells are Z = 1 and Z = 0, unless the keys ask for an effect that has others.
    """
    question, wanted = data.question, _asks_for_exposure(data)
    conditional = wanted and data.iem is not None and not data.model.responsive
    contrast = Contrast(contrasts_of(question.estimands)[0].effect, "y") if conditional else ARMS
    # Outcomes play no part, so a unit that lacks one is still counted.
    whole = replace(
        data, absent={k: x for k, x in data.absent.items() if k not in ("y", "d", "by", "weights")}
    )
    members = whole.members([contrast])[0]
    columns = _Columns(data, covariates, members)

    found, wholes = Finding("Balance", ""), []
    for t in question.t if conditional else [None]:
        sample = data.sample(members, t, question.t0 if t is not None else None, question.at_z or 0)
        between, cells = _describe(sample.spec, contrast), sample.cells(contrast)
        if not cells.size_a[0] or not cells.size_b[0]:
            why = f"not tested, as a cell is empty: {between}"
            found.lines += [Line("balance", name, detail=why) for name in columns.parts]
            continue
        gaps = np.hstack(
            [columns.gaps(sample, contrast), *_redrawn(data, sample, contrast, columns, draws)]
        )
        wholes.append(gaps)
        for name, rows in columns.parts.items():
            result = randomisation_test(gaps[rows])
            part = gaps[rows][result.part]
            figures = float(part[0]), float(result.p_value), columns.sizes[name]
            line = Line("balance", name, *figures, detail=between)
            found.lines.append(line)
            found.redrawn[line] = part[1:]
    if not wholes:
        found.verdict, found.advice = "Not tested, as a cell is empty.", "See z, t and t0."
        return found
    _judge(found, float(randomisation_test(np.vstack(wholes)).p_value), alpha)
    if not (covariates.columns or found.alarm):
        found.advice += " Name other columns with covariates=[NAME,...]."

    if wanted and not conditional:
        found.advice += " Cells of this exposure cannot be redrawn, so the arms were compared."
    return found


def _asks_for_exposure(data: Experiment) -> bool:
    """Tell whether the keys ask for an effect whose cells depend on an exposure."""
    asked, question = data.request.question, data.question
    stated = asked.t or asked.effect or asked.named
    conditions = contrasts_of(question.estimands)[0].uses_exposure and question.t
    return bool(stated and conditions) and not isinstance(data.iem, Constant)


def _judge(found: Finding, p: float, alpha: float) -> None:
    """Write the verdict and the advice, given the p-value over all variables."""
    where = "; ".join(dict.fromkeys(line.detail for line in found.redrawn))
    off = [line for line in found.redrawn if line.p_value <= alpha]
    listed = ", ".join(f"{x.subject} ({x.statistic:+.2f} SD, {show_p(x.p_value)})" for x in off)
    # A variable that is the same for all has nothing to compare, and one may repeat another.
    distinct = {own.tobytes(): x.subject for x, own in reversed(found.redrawn.items()) if own.any()}
    names = list(dict.fromkeys(_IN_WORDS.get(x, x) for x in reversed(distinct.values())))
    over = f"{show_p(p)} over {', '.join(names)}" if names else "no variable varies"
    found.alarm = bool(p <= alpha) if names else None
    found.answer = f"No sign of it ({over})." if names else "Not tested, as no variable was given."
    if p <= alpha:
        found.answer = f"Yes, in {listed or 'the variables together'} ({over})."
        found.verdict = f"The cells ({where}) differ more than redraws do, in {listed}."
        found.advice = (
            "Make sure that the design is declared as it was run, and use estimator=adjusted "
            "with these as covariates."
        )
    else:
        found.verdict = f"The cells ({where}) differ no more than redraws do ({over})." + (
            f" Taken alone, these stand out: {listed}." if off else ""
        )
        if any(abs(x.mean()) > 2 * x.std() for x in found.redrawn.values()):
            found.verdict += " The design itself makes them differ."
            found.answer += " The design itself makes them differ."
            found.advice = "Use estimator=hajek or adjusted."


class _Columns:
    """The members' variables, a column for each number or category, in standard deviations."""

    def __init__(self, data: Experiment, covariates: Covariates, members: Ints) -> None:
        network, everyone = data.network, np.zeros(data.network.n, bool)
        sizes = {
            "degree": network.adjacency @ np.ones(network.n),
            "neighbourhood_size": network.reached(data.radius) @ np.ones(network.n),
        }
        blocks: dict[str, Sparse] = {k: sparse.csr_array(x[:, None]) for k, x in sizes.items()}
        blocks |= covariates.columns
        known = np.array([~covariates.absent.get(name, everyone)[members] for name in blocks])
        widths = [block.shape[1] for block in blocks.values()]
        self.of = np.repeat(np.arange(len(blocks)), widths)
        self.parts = {name: np.flatnonzero(self.of == k) for k, name in enumerate(blocks)}
        self.sizes = dict(zip(blocks, known.sum(axis=1).tolist(), strict=True))
        values = sparse.hstack([block[members] for block in blocks.values()], format="csr").T
        count = known.sum(axis=1)[self.of]
        mean, square = (divide(x.sum(axis=1), count) for x in (values, values.power(2)))
        variance = square - mean**2
        self.scale = divide(1, np.sqrt(np.where(variance > 1e-12 * square, variance, 0)))[:, None]
        # Variables that are missing for the same units share one count.
        known, which = np.unique(np.packbits(known, axis=1), axis=0, return_inverse=True)
        known = np.unpackbits(known, axis=1, count=len(members))
        self.counts = values.shape[0] + which.ravel()[self.of]
        self.matrix = sparse.vstack([values, sparse.csr_array(1.0 * known)], format="csr")

    def gaps(self, sample: Sample, contrast: Contrast) -> Floats:
        """Give cell a's means less cell b's, shape (columns, reps); 0 where there is none."""
        cells = sample.cells(contrast)
        a, b = (
            divide(sums[: len(self.of)], sums[self.counts])
            for sums in (self.matrix @ cells.a, self.matrix @ cells.b)
        )
        return np.asarray(np.nan_to_num((a - b) * self.scale))


def _redrawn(
    data: Experiment, sample: Sample, contrast: Contrast, columns: _Columns, draws: int
) -> list[Floats]:
    design, stream, found = data.design, Stream(data.request.data.observed.seed, "balance"), []
    for span in spans(draws, data.network.n):
        batch = design.draws(stream.uniforms(np.asarray(span), design.scheme.width(design)))
        exposure = data.iem(batch, data.network) if data.iem and contrast.uses_exposure else None
        found.append(columns.gaps(Sample(batch, exposure, sample.spec), contrast))
    return found


def _describe(spec: EstimandSpec, contrast: Contrast) -> str:
    def cell(z: int | None, t: object) -> str:
        parts = {"Z": z, "T": None if t is None else level_label(t)}
        return " and ".join(f"{name}={x}" for name, x in parts.items() if x is not None)

    return " against ".join(cell(*condition) for condition in spec.conditions(contrast))


def check_attrition(data: Experiment, alpha: float) -> Finding | None:
    """Test whether gaps in the outcome or take-up differ by arm or cell; None if there are none."""
    keys = [key for key in "yd" if key in data.absent and data.absent[key].any()]
    asked = data.request.question
    contrasts = contrasts_of(
        data.question.estimands if asked.t or asked.effect or asked.named else ()
    )
    tested = [(key, x) for key in keys if (x := attrition(data, data.absent[key], alpha))]
    tested += [(key, x) for key in keys for x in of_cells(data, data.absent[key], contrasts, alpha)]
    if not tested:
        return None
    lines = [
        Line(
            _ATTRITION,
            key,
            x.first - x.second,
            x.p_value,
            x.size,
            detail=f"missing for {x.shares()}",
        )
        for key, x in tested
    ]
    p, names = corrected([x.p_value for x in lines]), (data.units.name(x.subject) for x in lines)
    shares = "; ".join(
        f"{name.removeprefix('column ')} is {x.detail}"
        for name, x in zip(names, lines, strict=True)
    )
    if not p <= alpha:
        return Finding(
            _ATTRITION_TITLE,
            f"It differs no more than the design explains: {shares} ({show_p(p)}).",
            lines=lines,
            answer=f"No sign of it ({show_p(p)}): {shares}.",
            alarm=False,
        )
    return Finding(
        _ATTRITION_TITLE,
        f"It differs by more than the design explains: {shares} ({show_p(p)}).",
        "Those who remain may not be comparable, so report the shares with every estimate.",
        lines,
        answer=f"Yes ({show_p(p)}): {shares}.",
        alarm=True,
    )
