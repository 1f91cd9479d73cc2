"""What stored work is recognised by. A rename that changes any of it would orphan that work."""

import json
from pathlib import Path

import pytest

from simlate.core.streams import Stream
from simlate.simulation.study import prepare

PINNED = Path(__file__).with_name("pinned.json")
SMALL = {"n": 60, "bandwidth": 1, "L": 1, "dgp": "dgp1", "iem": "count"}
STUDIES = {
    "dgps": SMALL | {"dgp": ["dgp1", "dgp2", "both", "linear_in_means", "network"], "threshold": 1},
    "iems": SMALL | {"iem": ["constant", "any", "share", "rings", "treated_count"]},
    "estimators": SMALL
    | {"estimator": ["paper", "ht", "hajek", "adjusted", "ols"], "covariates": "beta0"},
    "designs": SMALL
    | {"assignment": ["bernoulli", "complete", "cluster", "saturation"], "blocks": 3}
    | {"saturations": [0.3, 0.7], "eligible": 0.9},
    "field": {"dgp": "field", "n": 60, "bandwidth": 1, "iem": "any", "against": "count"},
}


def fingerprints(name):
    """Leave out the first digest, which is that of simlate's version."""
    return [entry.fingerprint.partition("-")[2] for entry in prepare("ring", STUDIES[name]).entries]


@pytest.mark.parametrize("name", STUDIES)
def test_the_built_in_parts_keep_their_fingerprints(name):
    assert fingerprints(name) == json.loads(PINNED.read_text())[name]


def test_a_stream_depends_on_its_labels_alone():
    stream = Stream(0, "dgp1", 60, 1).child("assignment", 0)
    assert stream.generator().random(3).tolist() == json.loads(PINNED.read_text())["stream"]
