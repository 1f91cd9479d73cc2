"""Studies that draw everything anew, each as a plain NumPy loop and as simlate's keys.

The benchmark times one against the other. Both give an estimate and a standard error for a direct
effect in each repetition, among 1,000 units with about six neighbours each.
"""

from typing import Any

import numpy as np
from scipy import sparse

import simlate

N = 1000


def friends(n: int, rng: np.random.Generator) -> Any:
    """Draw a random graph."""
    i, j = rng.integers(n, size=(2, 3 * n))
    ties = sparse.csr_array((i != j, (i, j)), (n, n))
    return (ties + ties.T).astype(float)


class Outcomes(simlate.DGP):
    """Some units comply, and each neighbour who takes up adds a half."""

    def coefficients(self, network: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Draw the population."""
        base, gain = rng.normal([[0], [1]], size=(2, N))
        return {"base": base, "gain": gain, "willing": rng.random(N) < 0.7}

    def respond(self, population: Any, z: Any) -> tuple[Any, Any]:
        """Give take-up and outcomes."""
        d = z * population["willing"]
        return d, population["base"] + population["gain"] * d + population.network.within(1) @ d / 2


def difference(y: Any, z: Any, links: Any) -> tuple[Any, Any]:
    """Give the difference of the two arms' means, with its scores."""
    size = z.sum()
    a, b = y @ z / size, y @ (1 - z) / (N - size)
    return a - b, z * (y - a) / size - (1 - z) * (y - b) / (N - size)


def least_squares(y: Any, z: Any, links: Any) -> tuple[Any, Any]:
    """Give the slope on Z, beside the number of assigned neighbours, with its scores."""
    x = np.column_stack([np.ones(N), z, links @ z])
    weights = x @ np.linalg.inv(x.T @ x)
    slopes = y @ weights
    return slopes[1], weights[:, 1] * (y - x @ slopes)


@simlate.estimator(whole=True, batched=False)
def regression(data: Any) -> dict[str, Any]:
    """Be `least_squares`, as a user's estimator."""
    return {"ADEY": least_squares(data.y, data.z, data.network.within(1))}


def loop(estimator: Any, resample: str, reps: int) -> Any:
    """Run the study as a plain loop, with the variance of ``hac`` at bandwidth 2."""
    rng, found, itself = np.random.default_rng(0), np.empty((reps, 2)), sparse.eye_array(N)
    for rep in range(reps):
        if resample == "network" or not rep:
            links = friends(N, rng)
            kernel = ((links @ links + links + itself) > 0).astype(float)
        base, gain = rng.normal([[0], [1]], size=(2, N))
        willing, z = rng.random(N) < 0.7, (rng.random(N) < 0.5).astype(float)
        d = z * willing
        estimate, scores = estimator(base + gain * d + links @ d / 2, z, links)
        found[rep] = estimate, np.sqrt(max(0, scores @ (kernel @ scores)))
    return found


KEYS = {"dgp": Outcomes, "network": friends, "n": N, "p": 0.5, "iem": "constant", "jobs": 1}
KEYS |= {"estimands": {"ADEY": 0.7}, "methods": "hac", "bandwidth": 2}
ESTIMATORS = {"paper": difference, regression: least_squares}
"""Each value of the key ``estimator``, with what the loop calls in its place."""
