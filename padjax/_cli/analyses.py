"""`effect`, `transport` and `mean`: from flags and files to a call of the Python function."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from padjax import _api
from padjax._cli import baseline, display, flags, inputs, outputs, resources
from padjax._cli.terms import Written, split_list
from padjax._data.aggregate import Aggregate
from padjax._errors import InputError, PadjaxError
from padjax._files import read
from padjax._files.request import tidy
from padjax._options import BASES, DECLARED, check_value, resolve
from padjax._text import quote, suggest

_COLUMN_FLAGS = ("outcome", "treatment", "by", *(name for name, option in DECLARED.items() if option.flag == "COLUMN"))
_TERM_FLAGS = ("covariates", *(name for name, option in DECLARED.items() if option.flag == "TERMS"))


@contextlib.contextmanager
def _in_the_users_words() -> Iterator[None]:
    """Someone with a file has a baseline table, and has never met the class `Aggregate`."""
    try:
        yield
    except PadjaxError as error:
        text = re.sub(r"\ban Aggregate( target)?\b", "a baseline table", str(error))
        raise type(error)(re.sub(r"\b([Tt]he) Aggregate\b", r"\1 baseline table", text)) from None


def _check_options(analysis: flags.Analysis) -> None:
    """Refuse a bad option before a large file is read."""
    chosen = flags.given(analysis)
    values = {name: value for name, value in chosen.items() if name != "client"}  # which is still an address
    for name, value in values.items():
        check_value(name, value)
    flags.refuse_unneeded(chosen)
    resolve(values)


def _benchmark(text: str | None, covariates: list[str]) -> list[str] | None:
    if text is None:
        return None
    names = [tidy(text)] if tidy(text) in covariates else split_list(text, "--benchmark")
    for name in names:
        if name not in covariates:
            raise InputError(f"--benchmark {quote(name)} is not a covariate. {suggest(name, covariates)}")
    return names


@dataclasses.dataclass(frozen=True)
class Request:
    """One command as it was typed. `question` holds the function's own arguments."""

    function: str
    paths: tuple[str, ...]
    variables: flags.Variables
    question: dict[str, str | None]
    analysis: flags.Analysis
    reading: flags.Reading
    checks: flags.Checks
    output: flags.Output
    table: baseline.TableFlags | None = None

    def run(self) -> None:
        outputs.check(self.output, self.paths)
        _check_options(self.analysis)
        with _in_the_users_words():
            data, arguments, covariates = self._load()
            benchmark = _benchmark(self.checks.benchmark, covariates)
            with resources.dask_client(self.analysis.client) as client, resources.working(self.output.progress):
                arguments |= {"client": client, "progress": self.output.progress}
                result = getattr(_api, self.function)(*data, **arguments)
                presentation = display.present(result, self.output, self.checks, benchmark)
        presentation.deliver()

    def _load(self) -> tuple[list[Any], dict[str, Any], list[str]]:
        """The function's tables and its keyword arguments, and the columns in the working models."""
        asked = {name: value for name, value in self.question.items() if value is not None}
        arguments: dict[str, Any] = flags.given(self.variables) | asked | flags.given(self.analysis)
        named = {name: tidy(arguments[name]) for name in _COLUMN_FLAGS if name in arguments}
        written = {name: Written(arguments[name], flags.spelt(name)) for name in _TERM_FLAGS if name in arguments}
        if self.analysis.basis in BASES:
            del written["basis"]
        options = inputs.reader_options(self.paths, self.reading)
        wanted = set(named.values()).union(*(terms.candidates() for terms in written.values()))
        whole = any(terms.needs_every_column for terms in written.values())
        frame = read(self.paths[0], columns=None if whole else wanted, **options[0])

        arguments |= named
        used: dict[str, list[str]] = {}
        for name, terms in written.items():
            arguments[name], used[name] = terms.resolve(frame.attrs["padjax_columns"], named.values())
        covariates = list(dict.fromkeys([*used["covariates"], *used.get("propensity_covariates", ())]))
        if len(self.paths) == 1:
            return [frame], arguments, covariates

        notes: list[str] = []
        columns = {*covariates, *used.get("basis", ()), *(named[key] for key in ("weights", "cluster") if key in named)}
        target = inputs.read_target(
            self.paths[1], options[1], baseline.Roles(named["outcome"], covariates), columns, notes, self.table
        )
        inputs.add_notes(frame, notes)
        if isinstance(target, Aggregate):
            flags.refuse_idle(arguments, False, ("variance",), "a target of rows")
            # A table's header is found by its words.
            flags.refuse_idle(options[1], "header_row" in options[0], ("header_row",), "a text file or sheet of rows")
        compares = "treatment" in named or (isinstance(target, Aggregate) and target.outcome_mean is not None)
        flags.refuse_idle(arguments, compares, ("scale",), "--treatment, or a baseline table that has the outcome")
        return [frame, target], arguments, covariates
