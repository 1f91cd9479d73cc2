"""A function's code as text to hash, from its syntax or bytecode, and the names that it uses."""

import ast
import dis
import linecache
import tokenize
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_STORES = ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE")
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__")

_Function = ast.FunctionDef | ast.Lambda
_IGNORED_FIELDS = ("annotation", "returns", "type_comment", "kind")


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


def syntax(code: CodeType) -> str:
    """Return a function's syntax tree as text, or its bytecode if the source is lost or edited."""
    loaded = instructions(code)
    return _functions(_source(code.co_filename)).get((code.co_name, loaded), loaded)


def _source(file: str) -> str:
    with suppress(OSError, SyntaxError, ValueError), tokenize.open(file) as stream:
        return stream.read()
    # A notebook keeps its cells here.
    return "".join(linecache.getlines(file))


@lru_cache(maxsize=32)
def _functions(source: str) -> dict[tuple[str, str], str]:
    """Map the name and bytecode of each function in a file to the text of its syntax tree.

    A loaded function is found in the result only if this source still compiles to its bytecode.
    """
    with warnings.catch_warnings(action="ignore"):
        try:
            tree = ast.parse(source)
            # A notebook compiles its statements one by one, which can give other instructions.
            units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
            modules = [compile(unit, "", "exec", dont_inherit=True) for unit in units]
        except (SyntaxError, ValueError):
            return {}
    nodes, codes = defaultdict(list), [code for module in modules for code in _nested_code(module)]
    for node in (node for node in ast.walk(tree) if isinstance(node, _Function)):
        first = min(x.lineno for x in (node, *getattr(node, "decorator_list", ())))
        nodes[getattr(node, "name", "<lambda>"), first].append(node)
    found = {}
    for code in codes:
        alike = nodes[code.co_name, code.co_firstlineno]
        # Lambdas that share a line cannot be told apart here.
        if len(alike) == 1:
            found[code.co_name, instructions(code)] = _normalised(alike[0], code)
    return found


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested_code(constant)


def _normalised(function: _Function, code: CodeType) -> str:
    """Return a function's syntax tree as text, with local variables numbered in place of names.

    Docstrings and annotations are left out. So are decorators and defaults, whose values are hashed
    separately.
    """
    nodes = list(ast.walk(function))
    outside = {path[0] for path in uses(code).paths} | set(code.co_freevars)
    outside |= {
        part
        for node in nodes
        if not isinstance(node, ast.Name | ast.Constant | ast.Attribute | ast.keyword)
        for _, value in ast.iter_fields(node)
        for text in (value if isinstance(value, list) else [value])
        if isinstance(text, str)
        for part in text.split(".")
    }
    stored = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
    numbers: dict[str, int] = {}

    def write(node: Any) -> Any:
        if isinstance(node, list):
            return [write(item) for item in node if not _is_docstring(item)]
        if isinstance(node, ast.Name) and node.id in stored - outside:
            # A local variable's name means nothing.
            return numbers.setdefault(node.id, len(numbers))
        if not isinstance(node, ast.AST):
            return ascii(node)
        # Later versions of Python add fields, which are empty in code that earlier ones can run.
        fields = [(k, x) for k, x in ast.iter_fields(node) if x is not None and x != []]
        return type(node).__name__, [
            (k, write(x)) for k, x in sorted(fields) if k not in _IGNORED_FIELDS
        ]

    given = function.args
    arguments = [given.posonlyargs, given.args, given.vararg, given.kwonlyargs, given.kwarg]
    return repr([write(arguments), write(function.body)])


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
