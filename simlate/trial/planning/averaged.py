"""Studies of which only the means over populations matter, as in planning a trial.

They are ordinary studies of the one runner. Their points lie along the one dimension ``case``.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simlate.core.errors import InputError, Notice
from simlate.dgp.field import Field
from simlate.dgp.population import OF_CLUSTERS, ONE_POPULATION
from simlate.dgp.variation import is_same_column
from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.runner import Progress, run_simulation
from simlate.simulation.grid import Point
from simlate.simulation.outline import Outline
from simlate.simulation.study import Prototype, Simulation, build_study

if TYPE_CHECKING:
    import xarray as xr

USUAL_REPS = 16
"""The repetitions in a population: few, but enough to repay drawing it."""


def build_averaged(
    outlined: Outline, points: Sequence[tuple[str, Point]], populations: int, reps: int, **more: Any
) -> Simulation:
    """Build a study of some labelled points; `more` are the options of `build_study`."""
    outlined = outlined._replace(study=replace(outlined.study, reps=reps))
    points = [(label, with_covariate(point)) for label, point in points]
    axes = {"case": list(range(len(points)))}
    built = build_study(outlined, axes, points, range(populations), averaged=True, **more)
    return replace(built, along_cases={})


def with_covariate(point: Point) -> Point:
    """Adjust for the field model's own covariate, if it explains something and none is named."""
    keys, pilot = point[""], point["dgp"].get("baseline")
    named = keys.get("covariates", ())
    if keys["dgp"].kind is not Field or not point["dgp"]["explained"]:
        return point
    if any(x != OF_CLUSTERS and not is_same_column(x, pilot) for x in named):
        return point
    return defaultdict(dict, {**point, "": keys | {"covariates": (*named, "x")}})


def with_prototypes(simulation: Simulation, prototypes: Sequence[Prototype]) -> Simulation:
    """Give the same study with other cases."""
    numbered = [replace(x, fingerprint=str(k)) for k, x in enumerate(prototypes)]
    return replace(simulation, points={"case": list(range(len(numbered)))}, prototypes=numbered)


def run_averaged(simulation: Simulation, progress: Progress | None = None) -> "xr.Dataset":
    """Run a study, and refuse it if any population failed, since a mean needs them all."""
    found = run_simulation(simulation, ResultCache(), progress)
    if failed := next((entry for entry in simulation.entries if entry.error), None):
        raise InputError(f"{failed.error} (at {failed.label})")
    return found


def averaged_warnings(prototype: Prototype) -> list[Notice]:
    """Give the warnings of a case that hold for a mean over its populations."""
    assert prototype.description is not None
    notices = *prototype.warnings, *prototype.description.warnings
    return [notice for notice in notices if notice.code != ONE_POPULATION]
