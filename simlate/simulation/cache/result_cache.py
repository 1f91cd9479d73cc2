"""The result cache: finished work, keyed by the fingerprint of the scenario that produced it."""

import json
import zlib
from collections.abc import Callable, Container, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simlate.simulation.records import (
    EXCEPTIONS,
    EXTRA,
    FURTHER_DIMS,
    RECORD_DIMS,
    Record,
    blank,
    dims_of,
    first_of_each_kind,
    join_records,
)

if TYPE_CHECKING:
    import xarray as xr

Checkpoint: TypeAlias = dict[str, NDArray[Any]]
"""Arrays that were computed, and are saved, together. A key has one of these forms:

- ``reps FINGERPRINT BANDWIDTH FIRST_REPETITION VARIABLE``
- ``truth FINGERPRINT DRAWS``
- ``diagnostic FINGERPRINT DRAWS BANDWIDTHS NAME``
- ``exception FINGERPRINT REPETITION DIGEST``
"""


class EarlierWork(NamedTuple):
    """A scenario's results from a run with fewer estimands or methods, or from an earlier release.

    Attributes
    ----------
    fingerprint : str
        The fingerprint under which they are cached.
    estimands, methods : tuple of str
        The estimands and interval methods that their records have, in order.
    valid_methods : tuple of str
        The methods whose intervals can be reused.
    has_thin_intervals : bool
        Whether they have intervals where a cell is too small to have a variance. Release 0.1.0
        stored those, and they must be erased.
    valid_diagnostics : bool
        Whether their diagnostics can be reused.
    """

    fingerprint: str
    estimands: tuple[str, ...]
    methods: tuple[str, ...]
    valid_methods: tuple[str, ...]
    has_thin_intervals: bool
    valid_diagnostics: bool


class ResultCache:
    """Holds finished repetitions, true values and diagnostics in memory.

    Parameters
    ----------
    keep : callable, optional
        Called with each new checkpoint, for instance to write it to disk.

    Attributes
    ----------
    spans : dict
        Records of repetitions, by ``(fingerprint, bandwidth)`` and then by first repetition.
    facts : dict of str to ndarray
        True values and diagnostics, by their checkpoint keys.
    earlier : dict of str to list of EarlierWork
        For a fingerprint, the results under other fingerprints from which its own can be completed.
    """

    def __init__(self, keep: Callable[[Checkpoint], None] = lambda checkpoint: None) -> None:
        self.keep = keep
        self.spans: dict[tuple[str, int], dict[int, Record]] = {}
        self.facts: dict[str, NDArray[Any]] = {}
        self.earlier: dict[str, list[EarlierWork]] = {}
        self._known: set[str] = set()

    def add(self, checkpoint: Checkpoint) -> None:
        """Add new results, and pass them to `keep`."""
        self.keep(checkpoint)
        self.restore(checkpoint)

    def restore(self, checkpoint: Checkpoint) -> None:
        """Add results that are already saved. Of two spans with one start, the longer is kept."""
        records: dict[tuple[str, int, int], Record] = {}
        for key, values in checkpoint.items():
            kind, fingerprint, *rest = key.split()
            if kind == "reps":
                records.setdefault((fingerprint, int(rest[0]), int(rest[1])), {})[rest[2]] = values
            else:
                self.facts[key] = values
        for (fingerprint, bandwidth, start), record in records.items():
            self._known.add(fingerprint)
            held = self.spans.setdefault((fingerprint, bandwidth), {})
            if start not in held or len(held[start]["attempt"]) < len(record["attempt"]):
                held[start] = record

    def knows(self, fingerprint: str) -> bool:
        """Tell whether it has repetitions under a fingerprint, or work to complete them from."""
        return fingerprint in self._known or fingerprint in self.earlier

    def forget(self, fingerprints: Container[str]) -> None:
        """Drop all results under these fingerprints."""
        self._known = {x for x in self._known if x not in fingerprints}
        self.spans = {key: held for key, held in self.spans.items() if key[0] not in fingerprints}
        self.facts = {key: x for key, x in self.facts.items() if key.split()[1] not in fingerprints}

    def restore_dataset(self, dataset: "xr.Dataset") -> None:
        """Add the results in a stored study's dataset."""
        fingerprints = dataset["fingerprint"].values
        extras = json.loads(dataset.attrs.get("extras", "{}"))
        arrays = {
            name: dataset[name].values
            for name in (*RECORD_DIMS, *FURTHER_DIMS)
            if name in dataset.data_vars
        }
        arrays |= {EXTRA + name: dataset[stored].values for name, stored in extras.items()}
        arrays.setdefault("raised", np.zeros_like(arrays["empty_cell"]))
        for at in map(tuple, np.argwhere(fingerprints != "")):
            record = {name: values[at] for name, values in arrays.items()}
            self.restore(
                checkpoint_of(
                    fingerprints[at], dataset["bandwidth_used"].values[at].tolist(), 0, record
                )
            )
        self.restore({k: np.array(v) for k, v in json.loads(dataset.attrs["facts"]).items()})

    def missing(self, fingerprint: str, bandwidth: int, reps: int) -> NDArray[np.bool_]:
        """Mark the repetitions that are still to do, shape (reps,)."""
        todo = np.ones(reps, bool)
        for start, record in self.spans.get((fingerprint, bandwidth), {}).items():
            todo[start : start + len(record["attempt"])] = False
        return todo

    def record(
        self, fingerprint: str, bandwidths: tuple[int, ...], reps: int, first: int = 0
    ) -> Record:
        """Assemble a scenario's repetitions from `first` up to `reps`."""
        columns = [
            self._at_bandwidth(fingerprint, bandwidth, reps, first) for bandwidth in bandwidths
        ]
        return {
            name: np.stack([c.get(name, blank(x, reps - first)) for c in columns], axis=2)
            if _by_bandwidth(name)
            else x
            for name, x in {name: x for c in columns for name, x in c.items()}.items()
        }

    def exceptions(self, reps: int) -> dict[str, Checkpoint]:
        """Give, by fingerprint, the first exception of each kind within `reps` repetitions."""
        found: dict[str, dict[str, str]] = {}
        for key, text in self.facts.items():
            kind, fingerprint, *rest = key.split()
            if kind == "exception" and int(rest[0]) < reps:
                found.setdefault(fingerprint, {})[str(text)] = key
        return {
            fingerprint: {keys[text]: np.array(text) for text in first_of_each_kind(keys)}
            for fingerprint, keys in found.items()
        }

    def _at_bandwidth(self, fingerprint: str, bandwidth: int, reps: int, first: int) -> Record:
        """Join the cached spans of one bandwidth, which may overlap, from `first` to `reps`."""
        parts, reached = [], first
        for start, record in sorted(self.spans[fingerprint, bandwidth].items()):
            if start <= reached < min(reps, start + len(record["attempt"])):
                parts.append({k: v[..., reached - start : reps - start] for k, v in record.items()})
                reached += len(parts[-1]["attempt"])
        return join_records(parts)


def checkpoint_of(
    fingerprint: str, bandwidths: Any, start: int, record: Mapping[str, NDArray[Any]]
) -> Checkpoint:
    """Turn a record whose first repetition is `start` into a checkpoint.

    Each bandwidth gets its own keys, so that adding one to a sweep leaves the others' results
    usable.
    """
    exceptions = {
        f"exception {fingerprint} {json.loads(x)[0]} {zlib.crc32(x.encode())}": np.array(x)
        for x in map(str, record.get(EXCEPTIONS, ()))
    }
    return exceptions | {
        f"reps {fingerprint} {bandwidth} {start} {name}": values[:, :, k]
        if _by_bandwidth(name)
        else values
        for k, bandwidth in enumerate(bandwidths)
        for name, values in record.items()
        if name != EXCEPTIONS
    }


def truth_key(fingerprint: str, true_network: bool, draws: int) -> str:
    """Give the key of true values that were integrated on the seen network, or on the true one."""
    return f"{'true_network' if true_network else 'truth'} {fingerprint} {draws}"


def _by_bandwidth(name: str) -> bool:
    return "bandwidth" in dims_of(name)
