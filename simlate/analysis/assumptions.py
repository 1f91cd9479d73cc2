"""What the analysis of a real experiment assumes, in a few plain lines."""

from simlate.analysis.experiment import Experiment
from simlate.design.description import describe_design
from simlate.exposure.description import describe_exposure


def assumptions(data: Experiment) -> list[str]:
    """Describe the design, and then any exposure."""
    design, request = describe_design(data.design), data.request
    if "arm" in data.labels:
        control = request.data.comparisons.control
        design = f"{design[:-1]}, in the comparison of {data.labels['arm']} with {control}."
    if not request.design.stated:
        design += " If yours was not like that, set assignment, strata or clusters."
    exposure = describe_exposure(data.iem) if data.iem else ""
    if data.iem is None and data.exposure is not None:
        exposure = data.units.name("exposure")
    return [design, *([f"A unit's exposure: {exposure}."] if exposure else [])]
