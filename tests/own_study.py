"""A study in which every part is the user's own."""

import networkx as nx
import numpy as np
import pandas as pd

import simlate


def friends(n, rng, mean_degree=4):
    graph = nx.gnm_random_graph(n, n * mean_degree // 2, seed=rng)
    return graph, pd.DataFrame({"age": rng.normal(size=n), "room": np.arange(n) % 10})


class Mine(simlate.DGP):
    gain: float = 1.0

    def coefficients(self, network, rng):
        noise, beta = rng.normal([[0], [self.gain]], size=(2, network.n))
        return {"base": 0.5 * network.column("age") + noise, "beta": beta}

    def respond(self, population, z):
        return z, population["base"] + population["beta"] * z


def slope(population):
    return population["beta"].mean()


def least_squares(y, z):
    x = np.column_stack([np.ones(len(z)), z])
    weights = x @ np.linalg.inv(x.T @ x)
    b = y @ weights
    return b, weights * (y - x @ b)[:, None]


@simlate.estimator(whole=True, batched=False)
def regression(data):
    b, u = least_squares(data.y, data.z)
    found = {"estimate": b[1], "scores": u[:, 1], "treated": data.z.sum()}
    return {"slope": found, "constant": b[0]}


@simlate.estimator(whole=True, batched=False)
def permutation(data, shuffles=19):
    def gap(z):
        return abs(data.y[z == 1].mean() - data.y[z == 0].mean())

    others = [gap(data.rng.permutation(data.z)) for _ in range(shuffles)]
    return {"slope": {"p_value": (1 + np.sum(others >= gap(data.z))) / (1 + shuffles)}}


@simlate.estimator(whole=True, batched=False)
def welch(data):
    a, b = data.y[data.z == 1], data.y[data.z == 0]
    return {
        "slope": (a.mean() - b.mean(), np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b)))
    }


@simlate.method()
def hc0(fit, inflate=1.0):
    return inflate * np.sqrt((fit.scores**2).sum(axis=0))


def mae(ds):
    return abs(ds.estimate - ds.truth).mean("rep")


def worst(ds):
    return abs(ds.estimate - ds.truth).max("rep")
