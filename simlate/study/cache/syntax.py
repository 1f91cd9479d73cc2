"""A function's code in a form that no comment, docstring or version of Python changes."""

import ast
import linecache
import tokenize
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType
from typing import Any

from simlate.study.cache.bytecode import instructions, uses

_Function = ast.FunctionDef | ast.Lambda
_IGNORED_FIELDS = ("annotation", "returns", "type_comment", "kind")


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
