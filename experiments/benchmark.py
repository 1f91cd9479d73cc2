"""Speed and memory, as ratios within one run.

    python experiments/benchmark.py [--hubs EDGES.csv] [--villages EDGES.csv] [--against COMMIT]
                                    [PART ...]

Each part runs in a fresh process. Run it on an idle machine; all take about half an hour.
With --against, some parts also time that commit of this repository. The parts `planning` and
`outcomes` need insurance_households.csv beside the villages' edge list.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import loops
import numpy as np
import pandas as pd
from baselines import floor_seconds, textbook_seconds
from scipy import sparse
from stopwatch import SIMLATE, checked_out, command, compared

import simlate
from simlate.networks.distances import Distances
from simlate.networks.generators import geometric

ONE = {"dgp": "dgp1", "L": 2, "iem": "correct", "jobs": 1}


def seconds(
    call: Callable[[], Any], tries: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Give the shortest time of a call; by default, wall time."""
    times = []
    for _ in range(tries):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def study(tries: int = 1, **settings: Any) -> float:
    """Time a study, from its settings to its measures."""
    return seconds(partial(simlate.simulate, **settings), tries)


def tables() -> None:
    """Set the ring tables between the textbook loop and the floor, on one core."""
    ours, textbook = study(5, jobs=1), textbook_seconds(1000, sample=10)
    floor = min(floor_seconds(1000, width) for width in (32, 64, 128, 256) for _ in range(2))
    print(f"ring tables: {ours:.2f} s")
    print(f"  textbook loop: {textbook:.0f} s, {textbook / ours:.0f} times ours")
    print(f"  floor: {floor:.2f} s, ours is {ours / floor:.2f} times that")


def jobs() -> None:
    """Compare two workers with one, on a run of about a minute."""
    reps = 1000 * round(60 / study(n=[5000, 10_000], jobs=1))
    one, two = (study(n=[5000, 10_000], reps=reps, jobs=count) for count in (1, 2))
    print(f"jobs, {reps} repetitions: {one:.1f} s with 1, {two:.1f} s with 2, {one / two:.2f}x")


def scaling() -> None:
    """Multiply the units, then the repetitions, by ten."""
    sizes = [study(2, **ONE, n=n, reps=500) for n in (1000, 10_000, 100_000)]
    sizes.append(study(**ONE, n=1_000_000, reps=500))
    counts = [study(2, **ONE, n=5000, reps=reps) for reps in (500, 5000, 50_000)]
    for name, times in (("n=1,000 to 1,000,000", sizes), ("reps=500 to 50,000", counts)):
        steps = ", ".join(f"{step:.1f}x" for step in np.divide(times[1:], times[:-1]))
        print(f"{name}: {', '.join(f'{t:.2f}' for t in times)} s; steps of {steps}")
    for reps in (200, 2000):
        print(f"n=50,000, reps={reps}: {peak_memory(**ONE, n=50_000, reps=reps)}")


def resampling() -> None:
    """Set studies that draw anew in each repetition beside plain loops, in turns, on one core."""
    for resample, reps in (("population", 40_000), ("network", 3000)):
        keys = loops.KEYS | {"resample": resample}
        for estimator, plain in loops.ESTIMATORS.items():
            ours = partial(study, **keys, estimator=estimator, reps=reps)
            turns = [
                (ours(), seconds(partial(loops.loop, plain, resample, reps))) for _ in range(3)
            ]
            one, other = (1e3 * x / reps for x in sorted(turns, key=lambda x: x[0] / x[1])[1])
            print(
                f"resample={resample}, {plain.__name__}: {one:.3f} ms a repetition, and the loop "
                f"{other:.3f} ms, {one / other:.2f}x"
            )
        given, found = (study(**keys | x, reps=1000) for x in ({}, {"estimands": "ADEY"}))
        print(f"  integrated true values add {found - given:.1f} ms a repetition")
        for count in (reps // 10, reps):
            print(f"  reps={count}: {peak_memory(**keys, reps=count)}")


def peak_memory(**settings: Any) -> str:
    """Give the most memory that a study holds, beside the size of its result."""
    tracemalloc.start()
    dataset = simlate.simulate(**settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"peak {peak / 1e6:.0f} MB, result {dataset.nbytes / 1e6:.1f}"


def runs(against: str | None) -> None:
    """Time whole studies, figures included, beside the same commands at a commit."""
    with checked_out(against) as old:
        for line in ("run", "run experiment=iems", "run experiment=design reps=200"):
            print(f"simlate {line}: {compared(line.split(), old, tries=5)}")


def estimates(against: str | None) -> None:
    """Time whole estimates on geometric graphs, beside a commit and beside reading their files."""
    with checked_out(against) as old, tempfile.TemporaryDirectory() as folder:
        for n, tries in ((200_000, 3), (1_000_000, 5)):
            units, edges = write_experiment(geometric(n).adjacency, folder)
            keys = ["estimate", "effect=indirect", f"units={units}", f"network.path={edges}"]
            print(f"simlate estimate effect=indirect, {n:,} units: {compared(keys, old, tries)}")
            reading = sum(seconds(partial(pd.read_csv, path), 2) for path in (units, edges))
            print(f"  pandas reads both files in {reading:.2f} s")


def searches(against: str | None) -> None:
    """Time the two searches of a million units, and the whole estimate, without numba too."""
    network, rng = geometric(1_000_000), np.random.default_rng(0)
    everyone = np.arange(network.n)
    component = Distances(network).largest_component(everyone)[0]
    sources = rng.choice(component, 32)
    for name, call in (
        ("distances from 32 units", lambda: Distances(network).means(sources, component)),
        ("the kernel at bandwidth 8", lambda: network.kernels(everyone, [8])),
    ):
        ours = seconds(call, 3)
        with mock.patch("simlate.networks.search._load", return_value=None):
            plain = seconds(call, 3)
        print(f"{name}: {ours:.2f} s with numba, {plain:.2f} s without, {plain / ours:.1f}x")
    with checked_out(against) as old, tempfile.TemporaryDirectory() as folder:
        units, edges = write_experiment(network.adjacency, folder)
        keys = ["estimate", "effect=indirect", f"units={units}", f"network.path={edges}"]
        Path(folder, "numba.py").write_text("raise ImportError")
        if old:
            old.environment["PYTHONPATH"] += os.pathsep + folder
        with mock.patch.dict(os.environ, PYTHONPATH=folder):
            print(f"simlate estimate effect=indirect without numba: {compared(keys, old, 3)}")


def write_experiment(links: Any, folder: str) -> tuple[str, str]:
    """Write a unit table and an edge list for a network, and give their paths."""
    rng, units, edges = np.random.default_rng(0), f"{folder}/units.csv", f"{folder}/edges.csv"
    z = rng.integers(2, size=links.shape[0])
    d = z * (rng.random(len(z)) < 0.6)
    table = pd.DataFrame({"id": range(len(z)), "z": z, "d": d, "y": rng.normal(d)})
    table.to_csv(units, index=False)
    ties = pd.DataFrame(np.transpose(sparse.triu(links).nonzero()), columns=["source", "target"])
    ties.to_csv(edges, index=False)
    return units, edges


def commands() -> None:
    """Time the largest study, and the commands that should answer at once."""
    million = ["run", "experiment=ring", "dgp=dgp1", "n=1000000", "L=2", "iem=correct", "reps=100"]
    print(f"a ring of a million units, 100 repetitions: {command(*million)}")
    for arguments in ("--help", "run --help", "run rep=5", "run dgp=dgp3", "run n=10 L=5"):
        call = partial(subprocess.run, [*SIMLATE, *arguments.split()], capture_output=True)
        print(f"simlate {arguments}: {seconds(call, 3):.2f} s")


def hubs(path: str) -> None:
    """Compare the kernels that simlate picks with sparse ones, on a network with hubs."""
    network = simlate.read_network(path)
    everyone, bandwidths = np.arange(network.n), range(2, 7)
    shared = seconds(lambda: network.kernels(everyone, bandwidths))
    apart = seconds(lambda: [network.kernels(everyone, [b]) for b in bandwidths])
    print(f"{network}, bandwidths 2 to 6: one search {shared:.2f} s, five {apart:.2f} s")
    batch = np.random.default_rng(0).random((network.n, 64))
    for b, kernel in network.kernels(everyone, bandwidths).items():
        pair = kernel, network.balls(everyone, [b])[b]
        ours, plain = (seconds(lambda matrix=matrix: matrix @ batch, 3) for matrix in pair)
        kind = f"{kernel.nnz / network.n**2:.0%} full, {type(kernel).__name__}"
        print(f"  b={b}: {kind}, {plain / ours:.1f} times as fast as a sparse product")
    keys = [f"network.path={path}", "degree=null", "threshold=3", "bandwidth=[2,3,4,5,6]"]
    print(f"  the study, 1,000 repetitions: {command('run', 'experiment=network', *keys)}")


def estimators() -> None:
    """Set the weighted estimators beside the paper's, on the ring grid."""
    rng = np.random.default_rng(0)
    for name, unequal in (("equal propensities", False), ("unequal propensities", True)):
        times = dict.fromkeys(("paper", "hajek", "adjusted"), 0.0)
        for n, estimator in itertools.product((500, 1000), times):
            units = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
            units["p"] = rng.uniform(0.35, 0.45, n)
            keys = {"units": units, "p": "p" if unequal else 0.4, "truth_draws": 100, "jobs": 1}
            keys |= {"covariates": list("abc")} if estimator == "adjusted" else {}
            times[estimator] += study(3, **keys, estimator=estimator)
        ratios = ", ".join(
            f"{k} {x / times['paper']:.2f}x" for k, x in times.items() if k != "paper"
        )
        print(f"ring grid, {name}: paper {times['paper']:.2f} s; {ratios}")


def trials(against: str | None) -> None:
    """Time robust with strata and clusters against without, and with covariates at a commit."""
    rng, n = np.random.default_rng(0), 4000
    units = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    units = units.assign(village=np.arange(n) // 20, region=np.arange(n) // 400)
    keys = {"experiment": "field", "takeup": 0.7, "truth_draws": 100, "jobs": 1, "reps": 2000}
    design = {"assignment": "cluster", "clusters": "village", "strata": "region"}
    for name, links in (
        ("a small world", {"network": "small_world"}),
        ("no links", {"peers": False}),
    ):
        plain, both = (study(3, units=units, **keys, **links, **more) for more in ({}, design))
        print(f"robust on {name}: {plain:.2f} s, and {both / plain:.2f}x with strata and clusters")
    with checked_out(against) as old, tempfile.TemporaryDirectory() as folder:
        units.to_csv(f"{folder}/units.csv", index=False)
        line = ["run", "estimator=adjusted", "covariates=[a,b,c]", "figures=false", "reps=6000"]
        line += [f"units={folder}/units.csv", *(f"{k}={x}" for k, x in keys.items() if k != "reps")]
        print(f"robust with three covariates: {compared(line, old, tries=3)}")


def field(path: str) -> None:
    """Set a field study beside the network study, then take ten copies of the network."""
    network = simlate.read_network(path)
    keys = {"bandwidth": 2, "jobs": 1}
    base = study(experiment="network", network=network, degree=6, threshold=3, **keys)
    keys |= {"experiment": "field", "takeup": 0.6, "spillover": 0.02}
    one = study(network=network, **keys)
    ten = study(network=simlate.Network(sparse.block_diag([network.adjacency] * 10)), **keys)
    print(f"{network}: network {base:.2f} s, field {one:.2f} s, {one / base:.2f}x")
    print(f"  ten times the units: {ten:.1f} s, {ten / one:.1f}x")


def check(path: str) -> None:
    """Set a check beside an estimate of the same data, on the network and on ten copies of it."""
    one = simlate.read_network(path).adjacency
    for copies, tries in ((1, 3), (10, 2)):
        links = sparse.block_diag([one] * copies, format="csr")
        with tempfile.TemporaryDirectory() as folder:
            files = dict(zip(("units", "network"), write_experiment(links, folder), strict=True))
            written = {"out": f"{folder}/out", "overwrite": True}
            for what, keys in (("the table alone", files), ("with its files", files | written)):
                shown = []
                for name, clock in (("CPU", time.process_time), ("wall", time.perf_counter)):
                    base, ours = (
                        seconds(partial(verb, iem="any", **keys), tries, clock)
                        for verb in (simlate.estimate, simlate.check)
                    )
                    shown.append(f"{name} {ours:.2f} s against {base:.2f}, {ours / base:.2f}x")
                size = f"{links.shape[0]:,} units"
                print(f"check against estimate, {size}, {what}: {'; '.join(shown)}")


def planning(path: str, against: str | None) -> None:
    """Time plan, solve and assign on the insurance survey, and on ten copies of it."""
    links, seconds_of = simlate.read_network(path), {}
    households = pd.read_csv(Path(path).with_name("insurance_households.csv"), dtype={"id": str})
    with checked_out(against) as old, tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            keys = write_copies(households, links, copies, folder) + ["covariates=age"]
            expected = ["eligible=0.3", "takeup=0.6", "spillover=0.05", "missing=drop"]
            study = ["experiment=field", "estimator=adjusted", *keys, *expected]
            lines = {
                "plan": [*keys, *expected],
                "solve": [*study, "estimands=ADEY", "vary=direct", "power=0.8"],
                "assign": [*keys, "assignment=complete", "strata=village", "seed=1"],
            }
            for name, line in lines.items():
                usage = min(command(name, *line) for _ in range(2 if copies == 1 else 1))
                growth = usage.seconds / seconds_of.setdefault(name, usage.seconds)
                print(f"simlate {name}, {copies * len(households):,} units: {usage}, {growth:.1f}x")
            if old and copies == 1:
                print(f"  plan: {compared(['plan', *lines['plan']], old, tries=5)}")
                clustered = "plan n=2000 assignment=cluster clusters=20"
                print(f"simlate {clustered}: {compared(clustered.split(), old, tries=5)}")


def write_copies(
    units: pd.DataFrame, links: simlate.Network, copies: int, folder: str
) -> list[str]:
    """Write copies of a survey side by side, and give the keys that name its files."""
    first, second = np.array(links.ids)[np.array(sparse.triu(links.adjacency).nonzero())]
    ties = pd.DataFrame({"id": first, "friend_id": second})
    for name, table, columns in (("units", units, ["id", "village"]), ("edges", ties, list(ties))):
        parts = (table.assign(**{x: f"{k + 1}" + table[x] for x in columns}) for k in range(copies))
        pd.concat(parts).to_csv(f"{folder}/{name}.csv", index=False)
    return [f"units={folder}/units.csv", f"network.path={folder}/edges.csv"]


def outcomes(path: str) -> None:
    """Set ten outcomes, each with its own missing values, beside one, on the insurance survey."""
    units, rng = (
        pd.read_csv(Path(path).with_name("insurance_households.csv")),
        np.random.default_rng(0),
    )
    names, shape = [f"y{k}" for k in range(10)], (len(units), 10)
    units[names] = np.where(rng.random(shape) < 0.05, np.nan, rng.normal(size=shape))
    with tempfile.TemporaryDirectory() as folder:
        units.to_csv(table := f"{folder}/units.csv", index=False)
        for effect, missing in (("direct", "drop"), ("indirect", "observed"), ("indirect", "drop")):
            keys = {"z": "intensive", "effect": effect, "missing": missing}
            line = ["estimate", f"units={table}", f"network.path={path}"]
            line += [f"{key}={value}" for key, value in keys.items()]
            one, ten = (command(*line, f"y=[{','.join(names[:k])}]").seconds for k in (1, 10))
            alone, all_ten = (
                seconds(partial(simlate.estimate, table, path, y=names[:k], **keys), 3)
                for k in (1, 10)
            )
            print(
                f"ten outcomes, {effect}, missing={missing}: the command {ten / one:.2f}x of "
                f"{one:.1f} s; the table alone {all_ten / alone:.2f}x of {alone:.2f} s"
            )


_ALL = (tables, jobs, scaling, runs, estimates, commands, hubs, estimators, trials, field, check)
_ALL += (planning, outcomes, searches, resampling)
PARTS = {part.__name__: part for part in _ALL}
# The option that gives the edge list which a part needs.
FILES = {"hubs": "hubs"} | dict.fromkeys(("field", "check", "planning", "outcomes"), "villages")
COMPARING = ("runs", "estimates", "trials", "planning", "searches")


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--hubs", type=os.path.abspath, help="an edge list with hubs")
    parser.add_argument("--villages", type=os.path.abspath, help="an edge list of villages")
    parser.add_argument("--against", metavar="COMMIT", help="also time whole commands at this one")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    files = {name: getattr(given, option) for name, option in FILES.items()}
    usable = [name for name in PARTS if files.get(name, True)]
    parts = given.parts or usable
    if set(parts) - set(usable):
        parser.error(f"the parts are {', '.join(PARTS)}; some need --hubs or --villages")
    if given.child:
        warnings.simplefilter("ignore", simlate.ResultWarning)
        simlate.simulate(reps=2)  # pays for the imports
        (name,) = parts
        inputs = [files[name]] if name in files else []
        PARTS[name](*inputs, *([given.against] if name in COMPARING else []))
        return
    for name in parts:
        # The yardsticks get one core, as simlate does.
        alone = name in ("tables", "resampling")
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} if alone else {}
        child = [sys.executable, __file__, name, "--child"]
        child += [f"--{FILES[name]}={files[name]}"] if name in files else []
        child += [f"--against={given.against}"] if given.against else []
        subprocess.run(child, env=os.environ | threads, check=True)


if __name__ == "__main__":
    main()
