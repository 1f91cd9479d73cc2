"""Reading a function's bytecode: a text form to hash, and the outside names that it uses."""

import dis
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_STORES = ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE")
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__")


def instructions(code: CodeType) -> str:
    """Return bytecode as text, without file, lines or docstring. It varies between Pythons."""
    steps = [
        (step.opname, _constant(code.co_consts[step.arg or 0]))
        if step.opcode in dis.hasconst
        else (step.opname, step.arg if step.opcode in dis.haslocal else step.argval)
        for step in dis.get_instructions(code)
    ]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return repr([arguments, code.co_argcount, steps, code.co_exceptiontable])


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return instructions(value)
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


@dataclass
class Uses:
    """The names that a function, with those defined inside it, reads and writes.

    Attributes
    ----------
    paths : set of tuple of str
        Each global that it reads, followed by the attributes that it takes of it.
    imports : set of (str, tuple of str)
        Each module that it imports, with the names that it takes from it.
    rebound : set of str
        The globals, outer variables and attributes that it assigns to.
    mutated, mutated_locals : set of str
        The names of the same kinds, and the local names, whose contents it changes in place.
    """

    paths: set[tuple[str, ...]] = field(default_factory=set)
    imports: set[tuple[str, tuple[str, ...]]] = field(default_factory=set)
    rebound: set[str] = field(default_factory=set)
    mutated: set[str] = field(default_factory=set)
    mutated_locals: set[str] = field(default_factory=set)


@lru_cache(maxsize=1024)
def uses(code: CodeType) -> Uses:
    """Find what a function reads and writes."""
    found = Uses()
    _scan(code, code, found)
    return found


def _scan(code: CodeType, outer: CodeType, found: Uses) -> None:
    """Add to `found` the uses of `code`, which is the function `outer` or one nested in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # `a.b[k] = x` starts at the same place in the source as its `a` does.
    stores = {_start(step): step for step in steps if step.opname in _STORES}
    for k, step in enumerate(steps):
        kind, name = step.opname, step.argval
        shared = "GLOBAL" in kind or ("DEREF" in kind and name in outer.co_freevars)
        if kind == "IMPORT_NAME":
            level, names = steps[k - 2].argval, steps[k - 1].argval
            found.imports.add(("." * level + name, names or ()))
        elif kind.startswith("STORE") and shared:
            found.rebound.add(name)
        elif kind.startswith(("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST")):
            path = _loaded_path(steps, k)
            if kind in ("LOAD_GLOBAL", "LOAD_NAME"):
                found.paths.add(path)
            shared |= path[0] in ("self", "cls") and outer.co_name not in _CONSTRUCTORS
            after = steps[k + len(path)]
            store = after if after.opname == "STORE_ATTR" else stores.get(_start(step))
            _record_write(path, store, shared, found)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            _scan(constant, outer, found)


def _loaded_path(steps: list[dis.Instruction], k: int) -> tuple[str, ...]:
    """Return the name that instruction `k` loads, followed by the attributes taken of it."""
    name = steps[k].argval
    # Python 3.13 loads two locals in one step.
    path = [name[-1] if isinstance(name, tuple) else name]
    while steps[k + len(path)].opname in _ATTRIBUTES:
        path.append(steps[k + len(path)].argval)
    return tuple(path)


def _record_write(
    path: tuple[str, ...], store: dis.Instruction | None, shared: bool, found: Uses
) -> None:
    """Add to `found` whatever is changed through `path`, by `store` or a method like ``append``.

    `shared` says that the path starts at something that outlives the call, such as a global.
    """
    calls_mutator = len(path) > 1 and path[-1] in _MUTATORS
    if store and store.opname == "STORE_ATTR":
        if shared:
            found.rebound.add(store.argval)
    elif store or calls_mutator:
        container = path[-2] if calls_mutator else path[-1]
        (found.mutated if shared else found.mutated_locals).add(container)


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    """Return the line and column at which an instruction's expression starts."""
    return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)
