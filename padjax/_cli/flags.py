"""Every flag, declared once. One that was not given is None, so that the Python functions keep the defaults."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from padjax._errors import InputError


def _flag(section: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=section, show_default=False)


def argument(metavar: str) -> Any:
    return typer.Argument(metavar=metavar, show_default=False)


_TREATMENT = _flag("Question", "COLUMN", "The column that says who was treated.")
Treatment = Annotated[str, _TREATMENT]
OptionalTreatment = Annotated[str | None, _TREATMENT]
Estimand = Annotated[
    str | None, _flag("Question", "NAME", "att (among the treated; the default), atc (among the controls) or ate.")
]
By = Annotated[str | None, _flag("Question", "COLUMN", "Analyse each level of this column, and compare them.")]
Variance = Annotated[str | None, _flag("Models", "NAME", "For auto and pad: family (the default) or loglinear.")]
Propensity = Annotated[str | None, _flag("Models", "NAME", "balance (the default), logit or probit.")]
Resample = Annotated[str | None, _flag("Inference", "NAME", "For the bootstrap: rows (the default) or smooth.")]
Interval = Annotated[str | None, _flag("Inference", "NAME", "For the bootstrap: normal (the default) or percentile.")]
Level = Annotated[float | None, _flag("Inference", "SHARE", "The confidence level; 0.95 by default.")]
Client = Annotated[str | None, _flag("Inference", "ADDRESS", "A running Dask scheduler that takes the replicates.")]
Json = Annotated[bool, _flag("Output", None, "Print the result as JSON.", "--json")]
Progress = Annotated[
    bool | None, _flag("Output", None, "Show progress bars; by default only in a terminal.", "--progress/--no-progress")
]


@dataclasses.dataclass(frozen=True)
class Variables:
    outcome: Annotated[str, _flag("Question", "COLUMN", "The outcome: numbers, or yes/no.")]
    covariates: Annotated[
        str, _flag("Question", "TERMS", 'Columns to adjust for, as A,B,C or as a formula: "age + I(age**2) + C(zone)".')
    ]


@dataclasses.dataclass(frozen=True)
class Contrast:
    treated: Annotated[str | None, _flag("Question", "LABEL", "The treated level, unless it is 1, yes or true.")] = None
    control: Annotated[str | None, _flag("Question", "LABEL", "The level to compare it with.")] = None
    scale: Annotated[str | None, _flag("Question", "NAME", "difference (the default), ratio or odds_ratio.")] = None


@dataclasses.dataclass(frozen=True)
class Analysis:
    method: Annotated[str | None, _flag("Models", "NAME", "auto (the default), dr, pad, oad, or, ps.")] = None
    family: Annotated[str | None, _flag("Models", "NAME", "gaussian (the default), binomial or poisson.")] = None
    variance: Variance = None
    propensity: Propensity = None
    propensity_covariates: Annotated[
        str | None, _flag("Models", "TERMS", "The propensity model's own list or formula.")
    ] = None
    basis: Annotated[
        str | None, _flag("Models", "TERMS", "For pad and oad: standard (the default), quadratic, spline, or terms.")
    ] = None
    weights: Annotated[str | None, _flag("Rows", "COLUMN", "Sampling weights.")] = None
    cluster: Annotated[str | None, _flag("Rows", "COLUMN", "Labels of rows that are not independent.")] = None
    missing: Annotated[
        str | None, _flag("Rows", "NAME", "raise (the default) stops at missing values; drop leaves out their rows.")
    ] = None
    inference: Annotated[
        str | None, _flag("Inference", "NAME", "jackknife (the default), sandwich, bootstrap or none.")
    ] = None
    replicates: Annotated[int | None, _flag("Inference", "N", "For the bootstrap; 1000 by default.")] = None
    seed: Annotated[int | None, _flag("Inference", "N", "For the bootstrap; 0 by default.")] = None
    resample: Resample = None
    interval: Interval = None
    level: Level = None
    client: Client = None


@dataclasses.dataclass(frozen=True)
class Reading:
    encoding: Annotated[str | None, _flag("Reading files", "NAME", "Such as cp1251; for text, SPSS and SAS.")] = None
    separator: Annotated[str | None, _flag("Reading files", "MARK", "Between cells: a character, or tab.")] = None
    decimal: Annotated[str | None, _flag("Reading files", "MARK", "The decimal mark: . or ,")] = None
    header_row: Annotated[int | None, _flag("Reading files", "N", "The row of column names, counted from 1.")] = None
    sheet: Annotated[str | None, _flag("Reading files", "NAME", "A workbook's sheet.")] = None
    na_values: Annotated[
        str | None, _flag("Reading files", "LIST", "Further values that mean missing, such as -99,refused.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Checks:
    balance: Annotated[bool, _flag("Output", None, "Add the balance before and after weighting.", "--balance")] = False
    sensitivity: Annotated[
        bool, _flag("Output", None, "Add bounds on the estimate under hidden confounding.", "--sensitivity")
    ] = False
    benchmark: Annotated[
        str | None, _flag("Output", "NAMES", "Add those bounds for a confounder as strong as these covariates.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Output:
    json: Json = False
    report: Annotated[str | None, _flag("Output", "FILE.html", "Write a report with plots, as one file.")] = None
    save_weights: Annotated[str | None, _flag("Output", "FILE.csv", "Write each row's final weight.")] = None
    progress: Progress = None


@dataclasses.dataclass(frozen=True)
class Simulation:
    n: Annotated[int | None, _flag("Study", "N", "Rows in the source, and in the target; 500 by default.")] = None
    replications: Annotated[int | None, _flag("Study", "N", "Data sets to draw; 1000 by default.")] = None
    seed: Annotated[int | None, _flag("Study", "N", "0 by default.")] = None
    checkpoint: Annotated[
        str | None, _flag("Study", "FOLDER", "Keep finished replications here. The same command resumes.")
    ] = None
    methods: Annotated[str | None, _flag("Models", "LIST", "From auto, dr, pad, oad, or, ps; dr,pad by default.")] = (
        None
    )
    variance: Variance = None
    propensity: Propensity = None
    inference: Annotated[
        str | None, _flag("Inference", "NAME", "bootstrap (the default), jackknife, sandwich or none.")
    ] = None
    replicates: Annotated[int | None, _flag("Inference", "N", "For the bootstrap; 200 by default.")] = None
    resample: Resample = None
    interval: Interval = None
    level: Level = None
    client: Client = None


def given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in dataclasses.asdict(group).items() if value is not None}


def spelt(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_idle(chosen: Mapping[str, Any], applies: bool, names: tuple[str, ...], condition: str) -> None:
    """The Python functions cannot tell `--replicates 1000` from their default, and would let it pass unused."""
    for name in names:
        if name in chosen and not applies:
            raise InputError(f"{spelt(name)} applies only with {condition}. Change that, or leave {spelt(name)} out.")
