"""The flags. One that was not given is None, so that the Python functions keep the defaults."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from padjax._errors import InputError
from padjax._methods import HOMES
from padjax._options import DECLARED, describe, with_defaults


def flag(section: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=section, show_default=False)


def spelt(name: str) -> str:
    return "--" + name.replace("_", "-")


def argument(metavar: str) -> Any:
    return typer.Argument(metavar=metavar, show_default=False)


_TREATMENT = flag("Question", "COLUMN", "The column that says who was treated.")
Treatment = Annotated[str, _TREATMENT]
OptionalTreatment = Annotated[str | None, _TREATMENT]
Estimand = Annotated[
    str | None, flag("Question", "NAME", "att (among the treated; the default), atc (among the controls) or ate.")
]
By = Annotated[str | None, flag("Question", "COLUMN", "Analyse each level of this column, and compare them.")]
Json = Annotated[bool, flag("Output", None, "Print the result as JSON.", "--json")]
Progress = Annotated[
    bool | None, flag("Output", None, "Show progress bars; by default only in a terminal.", "--progress/--no-progress")
]


@dataclasses.dataclass(frozen=True)
class Variables:
    outcome: Annotated[str, flag("Question", "COLUMN", "The outcome: numbers, or yes/no.")]
    covariates: Annotated[
        str, flag("Question", "TERMS", 'Columns to adjust for, as A,B,C or as a formula: "age + I(age**2) + C(zone)".')
    ]


@dataclasses.dataclass(frozen=True)
class Contrast:
    treated: Annotated[str | None, flag("Question", "LABEL", "The treated level, unless it is 1, yes or true.")] = None
    control: Annotated[str | None, flag("Question", "LABEL", "The level to compare it with.")] = None
    scale: Annotated[str | None, flag("Question", "NAME", "difference (the default), ratio or odds_ratio.")] = None


def _with_options(group: type, names: Iterable[str]) -> Any:
    """A group of flags: this one's own, and one for each of these declared options that has a flag."""
    fields = []
    for name in names:
        option = DECLARED[name]
        if option.flag is not None:
            kind: Any = {"N": int, "SHARE": float, "": bool}.get(option.flag, str)
            declared = flag(option.section, option.flag or None, describe(name), spelt(name))
            fields.append((name, Annotated[kind | None, declared], None))
    return dataclasses.make_dataclass(group.__name__, fields, bases=(group,), frozen=True)


@dataclasses.dataclass(frozen=True)
class Reading:
    encoding: Annotated[str | None, flag("Reading files", "NAME", "Such as cp1251; for text, SPSS and SAS.")] = None
    separator: Annotated[str | None, flag("Reading files", "MARK", "Between cells: a character, or tab.")] = None
    decimal: Annotated[str | None, flag("Reading files", "MARK", "The decimal mark: . or ,")] = None
    header_row: Annotated[int | None, flag("Reading files", "N", "The row of column names, counted from 1.")] = None
    sheet: Annotated[str | None, flag("Reading files", "NAME", "A workbook's sheet.")] = None
    na_values: Annotated[
        str | None, flag("Reading files", "LIST", "Further values that mean missing, such as -99,refused.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Checks:
    balance: Annotated[bool, flag("Output", None, "Add the balance before and after weighting.", "--balance")] = False
    sensitivity: Annotated[
        bool, flag("Output", None, "Add bounds on the estimate under hidden confounding.", "--sensitivity")
    ] = False
    benchmark: Annotated[
        str | None, flag("Output", "NAMES", "Add those bounds for a confounder as strong as these covariates.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Output:
    json: Json = False
    report: Annotated[str | None, flag("Output", "FILE.html", "Write a report with plots, as one file.")] = None
    save_weights: Annotated[str | None, flag("Output", "FILE.csv", "Write each row's final weight.")] = None
    progress: Progress = None


@dataclasses.dataclass(frozen=True)
class _Study:
    n: Annotated[int | None, flag("Study", "N", "Rows in the source, and in the target; 500 by default.")] = None
    replications: Annotated[int | None, flag("Study", "N", "Data sets to draw; 1000 by default.")] = None
    seed: Annotated[int | None, flag("Study", "N", "0 by default.")] = None
    checkpoint: Annotated[
        str | None, flag("Study", "FOLDER", "Keep finished replications here. The same command resumes.")
    ] = None
    methods: Annotated[str | None, flag("Models", "LIST", f"From {', '.join(HOMES)}; dr,pad by default.")] = None
    inference: Annotated[
        str | None, flag("Inference", "NAME", "bootstrap (the default), jackknife, sandwich or none.")
    ] = None
    replicates: Annotated[int | None, flag("Inference", "N", "For the bootstrap; 200 by default.")] = None


if TYPE_CHECKING:
    Analysis = Simulation = Any
else:
    Analysis = _with_options(object, DECLARED)
    Simulation = _with_options(_Study, [*(name for name, option in DECLARED.items() if option.in_simulate), "client"])


def given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in dataclasses.asdict(group).items() if value is not None}


def refuse_idle(chosen: Mapping[str, Any], applies: bool, names: tuple[str, ...], condition: str) -> None:
    """The Python functions cannot tell `--replicates 1000` from their default, and would let it pass unused."""
    for name in names:
        if name in chosen and not applies:
            raise InputError(f"{spelt(name)} applies only with {condition}. Change that, or leave {spelt(name)} out.")


def refuse_unneeded(chosen: Mapping[str, Any]) -> None:
    """The same for each declared option whose condition on the others is not met."""
    options = with_defaults(chosen)
    for name, option in DECLARED.items():
        if name in chosen and not option.applies(options):
            need = option.needs[0]
            refuse_idle(chosen, False, (name,), f"{spelt(need.option)} {need.wanted(str)}".strip())
