"""The long tables: ``summary.csv`` and ``comparison.csv``."""

from collections.abc import Callable, Sequence

import pandas as pd

from simlate.measures.failures import COUNTS, FURTHER_FAILURES
from simlate.measures.own import own_measures
from simlate.measures.performance import MEASURES, REJECTIONS
from simlate.measures.pooling import pooled_names
from simlate.report.view import StudyView
from simlate.truth.diagnostics import DIAGNOSTIC_DIMS
from simlate.truth.true_values import basis

_COLUMNS = ["dgp", "n", "L", "iem", "estimand", "method", "bandwidth", "measure", "value", "mcse"]


def summary(studies: Sequence[StudyView]) -> pd.DataFrame:
    """List every true value, measure, count and diagnostic of the studies."""
    return _join(studies, _everything, [])


def comparison(studies: Sequence[StudyView]) -> pd.DataFrame:
    """List the values that the paper also has, with its value, the tolerance and a verdict."""
    table = _join(studies, lambda study: study.comparison, ["published", "tolerance", "verdict"])
    return table.dropna(subset="published")


def _everything(study: StudyView) -> pd.DataFrame:
    measures = [name for name in MEASURES if name not in REJECTIONS and study.has(name)]
    parts = [study.rows(name) for name in ("truth", "truth_excluded_share", *measures, *COUNTS)]
    optional = [
        *REJECTIONS,
        *(name + end for name in own_measures(study.dataset) for end in ("", "_population_mean")),
        *pooled_names(study.dataset),
        *FURTHER_FAILURES,
        "trimmed",
        *(f"realised_{name}" for name in study.parameters),
    ]
    parts += [study.rows(name) for name in optional if study.has(name)]
    # A diagnostic has rows only where it applies.
    parts += [
        study.rows(name).dropna(subset="value") for name in DIAGNOSTIC_DIMS if study.has(name)
    ]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _with_basis(study: StudyView, frame: pd.DataFrame) -> pd.DataFrame:
    """Add ``truth_basis``: whether a row's true value averages over all units or only some."""
    views, keys = dict.fromkeys([study, study.pooled]), [*study.axes, "estimand"]
    shares = pd.concat([view.rows("truth_excluded_share") for view in views])
    labels = shares[keys].assign(truth_basis=basis(shares["value"]))
    return frame.merge(labels, how="left", on=keys)


def _join(
    studies: Sequence[StudyView], rows: Callable[[StudyView], pd.DataFrame], last: list[str]
) -> pd.DataFrame:
    """Concatenate each study's `rows` under common columns, ending with the columns `last`."""
    extra = [
        key for study in studies for key in (*study.axes, *study.along_cases) if key not in _COLUMNS
    ]
    if any(study.synthetic for study in studies):
        extra.append("network")
    frames = []
    partial = any("reached" in basis(s.dataset["truth_excluded_share"]) for s in studies)
    for study in studies:
        frame = rows(study)
        if partial:
            frame, last = _with_basis(study, frame), [*dict.fromkeys([*last, "truth_basis"])]
        if "own_interval" in frame and frame["own_interval"].any():
            last = [*dict.fromkeys([*last, "own_interval"])]
        if "distance" in frame:
            extra.append("distance")
        # A scenario that could not be built has no sizes of its own.
        built = frame["population_size"] > 0
        frame = frame.assign(
            n=frame["population_size"].where(built, frame.get("n")),
            bandwidth=frame["bandwidth_used"].where(built & (frame["bandwidth_used"] >= 0)),
        )
        held = {**study.config, "network": study.networks[0]["name"]}
        frames.append(frame.assign(**{k: held.get(k) for k in extra if k not in frame}))
    table = pd.concat(frames, ignore_index=True).reindex(
        columns=[*_COLUMNS, *dict.fromkeys(extra), *last]
    )
    if "network" in table:
        table["network"] = table["network"].replace("schools", "synthetic stand-in schools")
    whole = [key for key in ("n", "L", "bandwidth", "population", "distance") if key in table]
    # Two bandwidth rules that resolve to the same distance give duplicate rows.
    return table.astype(dict.fromkeys(whole, "Int64")).drop_duplicates()
