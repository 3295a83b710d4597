"""A computed channel's `formula`. It is parsed into a tree of known operations, and never run as Python."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from daq.common.arrays import Floats
from drivers.common import schema
from drivers.common.schema import SettingsError, quoted

_LONGEST = 500  # characters, which also bounds the time that it takes
_DEEPEST = 60  # operations within each other
_MOST_ARGUMENTS = 32

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!\w))"
    r"|`(?P<quoted>[^`]+)`"
    r"|(?P<word>\w+)(?P<call>(?=\s*\())?"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/%(),<>])"
    r"|(?P<other>\S)"
)
_KEYWORDS = ("and", "or", "not")
_NO_FORMULA = "is no formula. Use channels, numbers, + - * / **, comparisons, and functions such as max(a, b)."

_Operation = Callable[..., Any]

_OPERATORS: dict[type, _Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Not: np.logical_not,
    ast.And: lambda *values: reduce(np.logical_and, values),
    ast.Or: lambda *values: reduce(np.logical_or, values),
}
_FUNCTIONS: dict[str, tuple[_Operation, int, int]] = {  # with the fewest and the most arguments
    "abs": (np.abs, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "log10": (np.log10, 1, 1),
    "sin": (np.sin, 1, 1),
    "cos": (np.cos, 1, 1),
    "radians": (np.radians, 1, 1),
    "min": (lambda *values: reduce(np.minimum, values), 2, _MOST_ARGUMENTS),
    "max": (lambda *values: reduce(np.maximum, values), 2, _MOST_ARGUMENTS),
    "mean": (lambda *values: sum(values) / len(values), 2, _MOST_ARGUMENTS),
    "where": (np.where, 3, 3),
}


@dataclass(frozen=True)
class Formula:
    """Computes a channel from others, in their stored units."""

    text: str
    inputs: tuple[str, ...]
    _tree: ast.expr = field(compare=False, repr=False)

    def value(self, inputs: Mapping[str, Floats]) -> Floats:
        """Compute each row. It is NaN where any input is, or where there is no such number, as with x / 0."""
        columns = [inputs[name] for name in self.inputs]
        with np.errstate(all="ignore"):
            return np.where(np.isnan(columns).any(axis=0), np.nan, _evaluated(self._tree, columns))


def parse_formula(value: object) -> Formula:
    text = schema.text(value)
    if len(text) > _LONGEST:
        raise SettingsError(f"is longer than {_LONGEST} characters. Split it into several channels.")
    names: list[str] = []
    plain = " ".join(_plain(token, names) for token in _TOKEN.finditer(text))
    try:
        tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise SettingsError(f"{quoted(text)} {_NO_FORMULA}") from None
    _check(tree, text, depth=0)
    if not names:
        raise SettingsError("names no channel. Compute it from at least one.")
    return Formula(text, tuple(names), tree)


def _channel_in(token: re.Match[str]) -> str | None:
    is_channel = token["word"] and token["word"] not in _KEYWORDS and token["call"] is None
    return token["word"] if is_channel else token["quoted"]


def _plain(token: re.Match[str], names: list[str]) -> str:
    """Rewrite a token for Python's parser. A channel becomes its place in `names`, to which it is added."""
    if name := _channel_in(token):
        if name not in names:
            names.append(name)
        return f"_{names.index(name)}"
    if token["number"]:
        if not np.isfinite(float(token["number"])):
            raise SettingsError(f"{token['number']} is too large a number.")
        return repr(float(token["number"]))
    if token["other"]:
        cure = "For a power, write **." if token["other"] == "^" else "Put a name with such signs between `backticks`."
        raise SettingsError(f"cannot hold {quoted(token['other'])}. {cure}")
    if token["word"] and token["word"] not in (*_KEYWORDS, *_FUNCTIONS):
        raise SettingsError(f"has no function {quoted(token['word'])}. {schema.suggest(token['word'], _FUNCTIONS)}")
    return token[0]


def _parts(node: ast.expr) -> tuple[_Operation, list[ast.expr]] | None:
    """Give what a node does, and to which others. Gives None for anything that a formula may not hold."""
    match node:
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)], [left, right]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)], [operand]
        case ast.BoolOp(word, values):
            return _OPERATORS[type(word)], values
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
            return _OPERATORS[type(comparison)], [left, right]
        case ast.Compare(left, comparisons, others) if len(comparisons) > 1:  # as in 0 < x < 5
            pairs = zip([left, *others], comparisons, others, strict=False)
            return _OPERATORS[ast.And], [ast.Compare(one, [how], [other]) for one, how, other in pairs]
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            function, fewest, most = _FUNCTIONS[name]
            if not fewest <= len(arguments) <= most:
                count = fewest if fewest == most else f"{fewest} to {most}"
                raise SettingsError(f"gives {name}() {len(arguments)} values, and it takes {count}.")
            return function, arguments
    return None


def _check(node: ast.expr, text: str, depth: int) -> None:
    if depth > _DEEPEST:
        raise SettingsError("has too many steps. Split it into several channels.")
    if isinstance(node, ast.Constant | ast.Name):
        return
    parts = _parts(node)
    if parts is None:
        raise SettingsError(f"{quoted(text)} {_NO_FORMULA}")
    is_chain = isinstance(node, ast.Compare) and len(node.ops) > 1
    if is_chain and any(isinstance(inner, ast.Compare) for inner in list(ast.walk(node))[1:]):
        raise SettingsError("has comparisons within a chain of comparisons. Join them with `and`.")
    for operand in parts[1]:
        _check(operand, text, depth + 1)


def _evaluated(node: ast.expr, columns: list[Floats]) -> Floats:
    if isinstance(node, ast.Constant):
        return np.full(len(columns[0]), node.value, float)
    if isinstance(node, ast.Name):
        return columns[int(node.id[1:])]
    parts = _parts(node)
    assert parts
    operation, operands = parts
    values = [_evaluated(operand, columns) for operand in operands]
    result = np.asarray(operation(*values), float)
    needed = values[:1] if operation is np.where else values  # a branch that is not taken may have no number
    return np.where(np.isfinite(result) & ~np.isnan(needed).any(axis=0), result, np.nan)


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    """Sort computed channels so that each comes after those that it needs. Refuses a cycle."""
    try:
        names = TopologicalSorter({name: formula.inputs for name, formula in formulas.items()}).static_order()
        return [name for name in names if name in formulas]
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"needs its own result: {' needs '.join(cycle)}. Compute one of them from other channels."
        raise SettingsError(message, f"{cycle[0]}.formula") from None


def with_channel_renamed(text: str, old: str, new: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d]\w*", new) and new not in _KEYWORDS
    written = new if is_plain else f"`{new}`"
    return _TOKEN.sub(lambda token: written if _channel_in(token) == old else token[0], text)
