"""Table 3 of DiTraglia and others (2023), doi:10.1016/j.jeconom.2023.01.008."""

import numpy as np
import pandas as pd

import simlate

N, S, SHARES = 116, np.arange(5) / 4, np.arange(1, 6) / 10
MEAN, SD, KAPPA = np.c_[[0.5, 0.2, -0.7, 0.8], [0.3, 0.3, 0.2, 0.4], [0, 0, 1.2, 1.5]].T[..., None]
OF_TYPES = ["beta_c", "delta_c", "alpha_c", "gamma_c", "alpha_n", "gamma_n"]


class Outcomes(simlate.DGP):
    def coefficients(self, network, rng):
        c = (np.arange(N) < np.rint(N * rng.choice(SHARES, (network.n // N, 1)))).ravel()
        k = (network.within(1) @ c / (N - 1) - SHARES.mean()) / SHARES.std()
        drawn = MEAN + SD * (KAPPA * k + rng.normal(size=(4, network.n))) / np.hypot(1, KAPPA)
        return dict(zip(("alpha", "beta", "gamma", "delta"), drawn, strict=True), c=c, n=~c)

    def respond(self, units, z):
        mean = units.network.within(1) @ (d := units["c"] * z) / (N - 1)
        return d, units["alpha"] + units["beta"] * d + (units["gamma"] + units["delta"] * d) * mean


class Fifths(simlate.Assignment):
    def width(self, design):
        return design.network.n // N + design.network.n

    def drawn_saturations(self, design, uniforms):
        return S[uniforms[:, design.network.n :].argsort() % 5].repeat(N, axis=1)

    def assign(self, design, uniforms):
        return uniforms[:, : design.network.n] < self.drawn_saturations(design, uniforms)


@simlate.estimator(whole=True, batched=False)
def instrumented(data, kind="rsiv"):
    z, d, s = data.z, data.d, data.column("saturation")
    z_bar, d_bar = (data.network.within(1) @ x / (N - 1) for x in (z, d))
    c, f, q = np.nan_to_num(d_bar / z_bar), np.array([s**0, d_bar]), []
    for w in (1 - S[1:], S[1:]):  # Each Q's pseudo-inverse times f; its rank is one if c = 0.
        m, m1, m2 = (np.mean(w * S[1:] ** k) for k in range(3))
        b, e = c * m1, c**2 * m2 + c * (m1 - m2) / (N - 1)
        q.append(np.where(c > 0, [e - b * d_bar, m * d_bar - b] / (m * e - b**2), f / m) * (s > 0))

    def fit(x, w):  # Two-stage least squares.
        return np.linalg.solve((a := x @ w.T @ np.linalg.inv(w @ w.T) @ w) @ x.T, a @ data.y)

    w = [(1 - z) * q[0], z * q[1] - (1 - z) * q[0], s == 0]
    found = [*fit(np.vstack([f, d * f]), np.vstack(w if kind == "rsiv" else [s**0, s, z, z * s]))]
    found += [*fit(f, d * q[1]) - found[2:], *fit(f, z * (1 - d) * q[1])] if kind == "rsiv" else []
    return dict(zip(["alpha", "gamma", *OF_TYPES], found, strict=False))


TRUTHS = {x: lambda units, of=x: units[of[:-2]][units[of[-1]]].mean() for x in OF_TYPES}
STUDY = {"dgp": Outcomes, "peers": N, "n": [150 * N, 235 * N], "assignment": Fifths}
STUDY |= {"estimands": {"alpha": 0.5, "gamma": -0.7} | TRUTHS, "resample": "population"}
STUDY |= {"estimator": instrumented, "kind": ["rsiv", "naive"], "reps": 5000}

if __name__ == "__main__":
    rows = list(paper := pd.read_csv(__file__.replace(".py", ".csv")))[:-1]
    ours = simlate.table(simlate.simulate(**STUDY), paper["measure"].unique(), rows, mcse=True)
    print(paper.join(ours.to_pandas(), on=rows).round(3).to_string(index=False))
