"""Reading a list of columns or a formula, and saying which columns it needs."""

import ast
import dataclasses
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from padjax._errors import InputError
from padjax._text import listing, quote

LISTED_FUNCTIONS = (
    "C",
    "I",
    "abs",
    "bs",
    "center",
    "cr",
    "exp",
    "log",
    "log10",
    "log1p",
    "log2",
    "poly",
    "scale",
    "sqrt",
)
"""All that a formula from the command line may call."""

EXTRA_FUNCTIONS = {"abs": np.abs, "log1p": np.log1p, "sqrt": np.sqrt}

_MOST_EXPANDED = 100  # a spline's or polynomial's columns
_PLAIN_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.cmpop, ast.BitAnd, ast.BitOr),
)


@dataclasses.dataclass(frozen=True)
class Terms:
    """Covariates as the user wrote them."""

    columns: tuple[Hashable, ...]
    formula: str | None = None
    categorical: frozenset[Hashable] = frozenset()  # columns inside C(...)
    role: str = dataclasses.field(default="covariates", compare=False)


def _parse_python(code: str) -> tuple[ast.Expression, dict[str, str]]:
    """The syntax tree of a factor, and the real names behind the placeholders for `quoted` columns."""
    names: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        names[f"_quoted_{len(names)}"] = match[1]
        return f"_quoted_{len(names) - 1}"

    return ast.parse(re.sub(r"`([^`]*)`", placeholder, code).strip(), mode="eval"), names


def factor_names(factor: Any) -> tuple[list[str], list[str]]:
    """The columns that a formulaic factor reads, and those of them that it declares categorical."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else [], []
    tree, quoted = _parse_python(factor.expr)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    skipped = {id(call.func) for call in calls}

    def names(root: ast.AST) -> list[str]:
        found = []
        for node in ast.walk(root):
            if isinstance(node, ast.Name) and id(node) not in skipped and node.id not in ("np", "contr"):
                found.append(quoted.get(node.id, node.id))
            elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args:
                found.append(str(ast.literal_eval(node.args[0])))
        return found

    declared = [name for call in calls if ast.unparse(call.func) == "C" and call.args for name in names(call.args[0])]
    return names(tree), declared


def _factors(formula: str, role: str) -> list[Any]:
    from formulaic import Formula
    from formulaic.parser.algos.tokenize import tokenize

    try:
        tokens = list(tokenize(formula))
        for before, token, after in zip(tokens, tokens[1:], [*tokens[2:], None], strict=False):
            if token.kind.value != "operator":
                continue
            if "~" in token.token or "|" in token.token:
                raise InputError(f"The {role} must be only a formula's right-hand side, such as 'age + income'.")
            if token.token in ("**", "^") and before.token != ")":
                raise InputError(
                    f"In a formula, {quote(before.token + token.token)} means interactions, not a power. "
                    f"Write I({before.token}**{after.token if after else 2})."
                )
            if token.token in ("**", "^") and after is not None and after.token not in ("1", "2", "3"):
                raise InputError(f"The {role} may ask for interactions of up to 3 terms, not {quote(after.token)}.")
        # Each `*` can double the terms, so count them before formulaic writes them all out.
        if re.search(r"(\*[^*+]+){10}", " ".join(t.token if t.kind.value == "operator" else "x" for t in tokens)):
            raise InputError(f"The {role} crosses more than 10 terms, which is past the limit on columns.")
        terms = list(Formula(formula))
    except InputError:
        raise
    except Exception as error:  # formulaic passes on whatever its own and Python's parsers raise
        reason = str(error).split("\n")[0]
        raise InputError(
            f"The {role} {quote(formula)} cannot be read as a formula: {reason} "
            "Put a name with spaces or signs in `backticks`, or pass a list of names."
        ) from None
    if role != "basis" and not any(str(term) == "1" for term in terms):
        raise InputError(f"The {role} cannot remove the intercept: every model here has one. Drop the '0 +' or '- 1'.")
    return [factor for term in terms for factor in term.factors]


def parse_terms(spec: Any, role: str, available: Iterable[Hashable]) -> Terms:
    """A list of names is taken literally, and so is a string that is a column's name. Other strings are formulas."""
    known = {str(name): name for name in available}
    if isinstance(spec, str) and spec in known:
        return Terms((known[spec],), role=role)
    if isinstance(spec, str):
        found = [factor_names(factor) for factor in _factors(spec, role)]
        columns = dict.fromkeys(known.get(name, name) for names, _ in found for name in names)
        categorical = frozenset(known.get(name, name) for _, names in found for name in names)
        terms = Terms(tuple(columns), spec, categorical, role)
    elif isinstance(spec, Iterable) and getattr(spec, "ndim", 1) == 1:
        terms = Terms(tuple(name.item() if isinstance(name, np.generic) else name for name in spec), role=role)
    else:
        raise InputError(f"The {role} must be a list of column names or a formula, not a {type(spec).__name__}.")
    if not terms.columns or not all(isinstance(name, Hashable) for name in terms.columns):
        raise InputError(f"The {role} must name at least one column.")
    return terms


def expansion_width(factor: Any) -> int:
    """How many columns a factor's spline or polynomial has, so that a vast design is caught before it is built."""
    if factor.eval_method.value != "python":
        return 1
    width = 1
    for call in ast.walk(_parse_python(factor.expr)[0]):
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("bs", "cr", "cs", "cc", "poly"):
            width = max(width, 1 if ast.unparse(call.func) == "poly" else 3)
            for size in [*call.args[1:2], *(word.value for word in call.keywords if word.arg in ("df", "degree"))]:
                value = getattr(size, "value", None)
                if not isinstance(value, int | float) or value > _MOST_EXPANDED:
                    raise InputError(
                        f"In {quote(factor.expr)}, degree or df must be a number up to the limit of {_MOST_EXPANDED}."
                    )
                width = max(width, int(value))
    return width


def refuse_unlisted_code(formula: str, role: str) -> None:
    """Formulas are evaluated as Python. One from the command line may hold only arithmetic and listed functions."""
    for factor in _factors(formula, role):
        if factor.eval_method.value != "python":
            continue
        for node in ast.walk(_parse_python(factor.expr)[0]):
            allowed = isinstance(node, _PLAIN_SYNTAX)
            if isinstance(node, ast.Call):
                allowed = isinstance(node.func, ast.Name) and node.func.id in LISTED_FUNCTIONS
            elif isinstance(node, ast.BinOp):
                # Arithmetic on constants alone, such as 9**9**9, and on text can exhaust time or memory.
                leaves = [leaf for leaf in ast.walk(node) if isinstance(leaf, ast.Name | ast.Constant)]
                allowed = not any(
                    isinstance(getattr(side, "value", None), str | bytes) for side in (node.left, node.right)
                )
                allowed &= not isinstance(node.op, ast.Pow) or any(isinstance(leaf, ast.Name) for leaf in leaves)
            if not allowed:
                raise InputError(
                    f"The {role} has {quote(factor.expr)}. A formula on the command line may use only arithmetic on "
                    f"columns, comparisons and the functions {listing(LISTED_FUNCTIONS, 20)}."
                )
