"""The file ``plan.yaml``: a plan's keys spelt out, for every later command."""

from typing import Any

import yaml

from simlate.core.keys.defaults import config, plain
from simlate.measures.planned import Answer
from simlate.study.power.cases import Planning, analysis_of

_DESIGN = "eligible assignment p strata clusters peers fixed saturations blocks"
_ANALYSIS = (
    "estimands effect iem radius inner threshold bins fraction t t0 at_z subpopulation degree "
    "estimator covariates categorical trim methods bootstrap_draws bandwidth bandwidth_step level "
    "missing"
)
_SPELT = "assignment p iem methods bandwidth level"
_OF_FIELD = "outcome baseline takeup direct spillover"
_OF_SIMULATION = ("seed", "jobs", "figures", "verbose", "max_redraws")
_HEADINGS = (
    "# The units and their network.",
    "# The design, for assign, estimate and check.",
    "# The analysis, for estimate and check.",
    "# The assumptions, for plan and solve.",
)


def plan_file(planning: Planning, found: Answer) -> str:
    """Write a plan's keys by topic, with no seed and no data that were given as objects."""
    keys = _spelt_out(planning, found)
    data = [k for k in keys if k.startswith("network") or k in config("trial")]
    topics = [[k for k in names.split() if k in keys] for names in (_DESIGN, _ANALYSIS)]
    topics.insert(0, [k for k in data if not any(k in topic for topic in topics)])
    topics.append([k for k in keys if not any(k in topic for topic in topics)])
    parts = ["experiment: field\n"]
    for heading, names in zip(_HEADINGS, topics, strict=True):
        parts.append(f"{heading}\n{''.join(_line(name, plain(keys[name])) for name in names)}")
    return "\n".join(parts)


def _line(key: str, value: Any) -> str:
    if isinstance(value, str) and value.startswith("<") and value.endswith(">"):
        return f"# {key} was given as an object, so give it again.\n"
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**9)
    return f"{key}: {text.strip()[1:-1]}\n"


def _spelt_out(planning: Planning, found: Answer) -> dict[str, Any]:
    """Give the user's keys, and the defaults that a reader of the file should see."""
    keys, study = dict(planning.keys), planning.outline
    used = {factor.name for factor in study.grid.factors} | {"methods", "bandwidth", "level"}
    spelt = [*_SPELT.split(), *_OF_FIELD.split(), *([] if "units" in keys else ["n"])]
    keys |= {key: study.keys[key] for key in spelt if key in used and key not in keys}
    if "network" in keys:
        names = keys["network"] if isinstance(keys["network"], list | tuple) else [keys["network"]]
        generated = all(isinstance(name, str) and name.isidentifier() for name in names)
        keys["network.kind" if generated else "network.path"] = keys.pop("network")
    if "attrition" in keys or "survey.sampled" in keys:
        keys.setdefault("missing", "observed")
    if planning.offered:
        best = min(found.rows, key=lambda row: (row.rank or 1, row.rmse))
        keys["estimator"], iem = analysis_of(best.labels) or ("adjusted", "constant")
        keys |= {"iem": iem["kind"], "t": iem["t"]} if isinstance(iem, dict) else {"iem": iem}
    return {key: value for key, value in keys.items() if key not in _OF_SIMULATION}
