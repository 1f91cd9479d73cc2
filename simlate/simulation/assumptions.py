"""What a study assumes, defaults included, in a few plain lines."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from simlate.design.design import describe_design
from simlate.dgp.field import Field
from simlate.dgp.population import OF_CLUSTERS
from simlate.dgp.terms import RangeDGP
from simlate.estimation import fit
from simlate.estimation.function_estimator import FunctionEstimator
from simlate.estimation.meanings import Meaning
from simlate.exposure.builtin import describe_exposure
from simlate.inputs.frame import has_no_links
from simlate.inputs.sized_clusters import SizedClusters
from simlate.inputs.subpopulation import WITH_INELIGIBLE
from simlate.networks.generators import is_random
from simlate.networks.peers import PeerNetwork
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import VARYING, Scenario

# What may differ between lines that are joined: a number, or the name of an estimator or model.
_VALUE = re.compile(
    r"((?<![\w:.])-?\d(?:[\d,.]*\d)?%?(?!\w)|(?<=the estimator )\w+|(?<=the model )\w+)"
)
_MAPPING = re.compile(r"(?:^| )((?:iem|case)=.*?)(?= [\w.]+=|$)")
_MOST_VALUES = _MOST_VARIANTS = 4
_TRIAL_DRAWS = 16
_SOURCES = {
    "each": "each neighbour who takes up adds",
    "share": "all its neighbours taking up would add",
    "any": "having any neighbour who takes up adds",
}
_SURVEY = {
    "missed": "{:.0%} of the true links are missed",
    "spurious": "{:.0%} more links are seen that are false",
    "hidden": "the true network has {:.0%} more links, between friends of friends",
    "sampled": "{:.0%} of the units are surveyed",
    "attrition": "{:.0%} of the outcomes are lost at random",
}


def assumptions(
    built: Sequence[tuple[Mapping[str, dict[str, Any]], Scenario]],
    analysis: Analysis,
    labels: Sequence[str] = (),
) -> list[str]:
    """Describe some scenarios, each with its point of the grid. A swept key shows its values.

    Their `labels` say which exposure mapping each sentence belongs to, if there are several.
    """
    topics: dict[str, list[str]] = {}
    names = [" ".join(_MAPPING.findall(label)) for label in labels]
    if len({*names}) < 2 or len({describe_exposure(x.iem) for _, x in built}) < 2:
        names = [""] * len(built)
    for (point, scenario), name in zip(built, names, strict=True):
        for line in _lines(point[""], scenario, analysis, name):
            topics.setdefault(line.partition(": ")[0], []).append(line)
    ordered = sorted(topics, key="Analysis".__eq__)
    return [line for topic in ordered for line in _merged(topics[topic])]


def meanings(scenario: Scenario, estimands: Iterable[str]) -> dict[str, Meaning]:
    """Say what the true value of each estimand is the effect of."""
    estimands = scenario.derived(tuple(estimands))
    if scenario.whole is not None:
        return {name: Meaning.of_everyone(name) for name in estimands}
    scenario = scenario.view(None, scenario.true_target)
    levels = scenario.spec.t, scenario.spec.t0
    return {
        name: Meaning.of(name, scenario.spec.of(effect), scenario.iem, levels)
        for effect, names in scenario.spec.split(estimands).items()
        for name in names
    }


def _merged(lines: list[str]) -> list[str]:
    """Join the lines that differ only in their values."""
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for pieces in map(_VALUE.split, dict.fromkeys(lines)):
        alike.setdefault(tuple(pieces[::2]), []).append(pieces)
    found = ["".join(map(_either, zip(*group, strict=True))) for group in alike.values()]
    if len(found) > _MOST_VARIANTS:
        return [f"{found[0]} There are {len(found) - 1} other versions of this, as in the table."]
    return found


def _either(values: Iterable[str]) -> str:
    *others, last = distinct = list(dict.fromkeys(values))
    if len(distinct) > _MOST_VALUES and all(x.lstrip("-")[0].isdecimal() for x in distinct):
        ordered = sorted(distinct, key=lambda x: float(x.replace(",", "").rstrip("%")))
        return f"{ordered[0]} to {ordered[-1]}"
    return f"{', '.join(others)} or {last}" if others else last


def _lines(
    keys: Mapping[str, Any], scenario: Scenario, analysis: Analysis, mapping: str
) -> Iterator[str]:
    yield describe_design(scenario.source.design)
    yield _units(keys, scenario)
    if scenario.resampling:
        drawn = analysis.resample == "network" and is_random(keys["network"])
        yield f"Repetitions: each draws a new {'network, ' * drawn}population and assignment."
    if isinstance(dgp := scenario.source.population.dgp, Field):
        yield _outcome(keys, dgp, scenario)
        yield _take_up(dgp)
        yield _effects(dgp, scenario)
    else:
        reach = (
            f", in which units interact within {dgp.L} links" if isinstance(dgp, RangeDGP) else ""
        )
        yield f"Outcomes: from the model {dgp.name}{reach}."
    faults = [text.format(keys[key]) for key, text in _SURVEY.items() if key in keys]
    if most := keys.get("nominations"):
        faults.append(
            f"each unit names {most if most == 'all' else f'up to {most}'} of its friends"
        )
    if faults:
        yield f"Survey: {'; '.join(faults)}."
    # An estimator of the whole experiment may well not read it.
    used = not scenario.estimator.whole or scenario.derived(analysis.estimands)
    if used and (exposure := describe_exposure(scenario.iem) or (mapping and "the same for all")):
        yield f"A unit's exposure{mapping and f' under {mapping}'}: {exposure}."
    names = ", ".join(getattr(x, "label", x) for x in keys.get("covariates", ()))
    covariates = f", with the covariates {names}" if names and scenario.estimator.adjusts else ""
    intervals = _intervals(scenario, analysis)
    yield f"Analysis: the estimator {scenario.estimator.name}{covariates}{intervals}."


def _intervals(scenario: Scenario, analysis: Analysis) -> str:
    """Say where the intervals come from. A user's estimator is tried, to see what it gives."""
    inference, estimator = analysis.inference, scenario.estimator
    level = f"{100 * inference.level:g}% intervals"
    if isinstance(estimator, FunctionEstimator):
        sample = scenario.sample("pilot", range(_TRIAL_DRAWS))
        fits = fit(sample, scenario.asked(analysis.estimands), estimator).values()
        said = [one.reported for one in fits if one.reported]
        if not any(x.scored.any() for x in said):
            return f", and its own {level}" if any(x.described.any() for x in said) else ""
    widths = _either("auto" if x == VARYING else str(x) for x in scenario.bandwidths)
    where = "" if _is_unlinked(scenario) else f" at bandwidth {widths}"
    return f", and {' and '.join(inference.methods)} {level}{where}"


def _is_unlinked(scenario: Scenario) -> bool:
    return isinstance(scenario.network, PeerNetwork) or has_no_links(scenario.network)


def _units(keys: Mapping[str, Any], scenario: Scenario) -> str:
    network, eligible = scenario.source.population.network, keys.get("eligible")
    links = f"with {network.degrees.mean():.1f} neighbours each on the network {network.name}"
    if has_no_links(network):
        links = "who do not affect each other"
    elif isinstance(network, PeerNetwork):
        links = f"in {network.blocks.max() + 1:,} groups whose members are neighbours"
    if isinstance(made := keys.get("clusters"), SizedClusters):
        peers = isinstance(network, PeerNetwork) and keys.get("peers", made) == made
        links = f"in {made.in_words}" + (" whose members are neighbours" if peers else f", {links}")
    who = "all are eligible"
    if isinstance(eligible, int | float) and eligible < 1:
        who = f"a random {eligible:.0%} are eligible"
    elif not (marked := scenario.source.design.eligible).all():
        who = f"{marked.sum():,} are eligible"
    rule = f"degree:{keys['degree']}" if "degree" in keys else keys.get("subpopulation")
    among, members = "", scenario.spec.members
    if rule and rule not in ("everyone", WITH_INELIGIBLE):
        among = f"; effects are among those of {getattr(rule, 'label', rule)}"
    if not (marked := scenario.source.design.eligible).all():
        if marked[members].all():
            among = f"{among} who are eligible" if among else "; effects are among the eligible"
        elif marked[members].any():
            among = "; effects are among all units, eligible or not"
    return f"Units: {network.n:,}, {links}; {who}{among}."


def _outcome(keys: Mapping[str, Any], dgp: Field, scenario: Scenario) -> str:
    pilot, correlation = not isinstance(dgp.baseline, int | float), keys.get("pilot_correlation")
    name = getattr(dgp.baseline, "label", dgp.baseline)
    if pilot and correlation is None:
        level = f"and equal to the column {name} with no one treated"
        if not dgp.noise and not (dgp.icc or dgp.neighbour_correlation or dgp.explained):
            return f"Outcome: {dgp.outcome}, {level}."
        level += f", plus noise of standard deviation {dgp.noise:g}" if dgp.noise else ""
    elif pilot:
        level = f"distributed as the column {name}"
        level += f", with which it has correlation {correlation:g}" if correlation else ""
        level += "" if dgp.noise is None else f", but with standard deviation {dgp.noise:g}"
    elif dgp.outcome == "binary":
        level = f"{100 * dgp.baseline:.3g}% with no one treated"
    else:
        spread = 1 if dgp.noise is None else dgp.noise
        level = f"with mean {dgp.baseline:g} and standard deviation {spread:g}"
    groups = dgp.icc_blocks or keys.get("blocks") or keys.get("clusters")
    within = (
        f"clusters of {groups}" if isinstance(groups, int) else getattr(groups, "label", groups)
    )
    within = "clusters" if isinstance(groups, SizedClusters) else within
    parts = [f"{dgp.icc:g} within {within} (icc)"] if groups else []
    if dgp.neighbour_correlation or not _is_unlinked(scenario):
        parts.append(f"{dgp.neighbour_correlation:g} between neighbours")
    alike = f"; correlation {' and '.join(parts)}" if parts else ""
    others = [x for x in keys.get("covariates", ()) if x not in (dgp.baseline, OF_CLUSTERS)]
    explained = ""
    if others or dgp.explained:
        where = ", all of it within clusters" if groups and dgp.explained else ""
        explained = f"; covariates explain {dgp.explained:.0%} of its variance{where}"
    if share := keys.get("explained_clusters"):
        explained += f"; covariates of clusters explain {share:.0%} of the variance between them"
    return f"Outcome: {dgp.outcome}, {level}{alike}{explained}."


def _take_up(dgp: Field) -> str:
    more = (
        f"; each assigned neighbour adds {dgp.takeup_spillover:g}" if dgp.takeup_spillover else ""
    )
    assigned, others = (f"{100 * share:.3g}%" for share in (dgp.takeup, dgp.always_takers))
    return f"Take-up: {assigned} of the assigned and {others} of the others{more}."


def _effects(dgp: Field, scenario: Scenario) -> str:
    spread = f" (standard deviation {dgp.heterogeneity:g})" if dgp.heterogeneity else ""
    own = f"Effects: taking up adds {dgp.effect_size * dgp.direct:g}{spread} to a unit's outcome"
    if has_no_links(scenario.network):
        return f"{own}."
    return f"{own}, and {_SOURCES[dgp.spillover_from]} {dgp.effect_size * dgp.spillover:g}."
