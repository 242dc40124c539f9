"""The public names, arguments and flags of whichever padjax is imported."""

import dataclasses
import functools
import inspect
import re

from released import calls

import padjax
from padjax import core

MODULES = {"padjax": padjax, "padjax.core": core}
COMMANDS = ("", "effect", "transport", "mean", "simulate", "demo")
# So their constructors are not public.
_BUILT_BY_PADJAX = (
    *("Result", "Subgroups", "Sensitivity", "Status"),
    *("Regression", "Pooled", "PooledSubgroups", "PooledRegression"),
)


def arguments(function):
    """Each named argument's place, or None if it is keyword-only, and its default."""
    parameters = inspect.signature(function).parameters.values()
    return {
        parameter.name: {
            "position": None if parameter.kind is parameter.KEYWORD_ONLY else position,
            "default": "required" if parameter.default is parameter.empty else repr(parameter.default),
        }
        for position, parameter in enumerate(parameters)
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _describe_class(kind):
    bases = sorted(base.__name__ for base in kind.__mro__[1:] if base.__name__ in ("PadjaxError", "ValueError"))
    if issubclass(kind, Exception):
        return {"bases": dict.fromkeys(bases)}
    if kind is core.Status:
        return {"values": {status.name: status.value for status in kind}, "advice": hasattr(kind(0), "advice")}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {name: getattr(kind, name, None) for name in [*dir(kind), *fields] if not name.startswith("_")}
    described = {"attributes": dict.fromkeys(members)}
    described["methods"] = {name: arguments(member) for name, member in members.items() if _is_method(member)}
    if kind.__name__ not in _BUILT_BY_PADJAX:
        described["arguments"] = arguments(kind)
    return described


def _describe(value):
    if inspect.isclass(value):
        return _describe_class(value)
    return {"arguments": arguments(value)} if callable(value) else {}


def exported(module):
    return {name: _describe(getattr(MODULES[module], name)) for name in MODULES[module].__all__}


@functools.cache
def flags(command):
    """The flags that head a line of the command's help."""
    heads = re.findall(r"^  (-\S.*?)(?:  |$)", calls.command_line(f"{command} --help"), re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(heads))))
