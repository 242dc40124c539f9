"""padjax against plain NumPy, on seeded combinations of questions, options and awkward data.

    python -m benchmarks.combinations --cases 200 --seed 0

`--slice` runs the test suite's cases instead, and `--index-checks` makes JAX raise where it would clamp an index.
It prints each disagreement with the command that replays it, and exits with status 1 if there was one.
"""

import argparse
import contextlib
import dataclasses
import functools
import math
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import pandas as pd
from jax.experimental import checkify

import padjax
from benchmarks import plain
from benchmarks.plain.analysis import PREDICTORS, TARGET
from benchmarks.plain.cases import COVARIATES, EFFECTS, TABLES, Case, draw_case, make_data
from padjax._engine import batching
from padjax._inference.programs import Program

ESTIMATE_TOLERANCE, SE_TOLERANCE = 1e-6, 1e-4
ALWAYS_IN_FULL, BOUNDED_TOLERANCE = 200, 0.02  # past this many units, the jackknife may skip refits
OTHER_STREAM_TOLERANCE = 0.3  # between bootstraps of 100 and 400 replicates, nearly four Monte Carlo errors
ADAPTIVE = ("gated", "auto")  # the plain code has neither, so it checks the row of `dr` in their tables
_MOST_STRATA = 8

_LOPSIDED = ((600, 40), (40, 600))
_BOOTSTRAP: dict[str, Any] = {"inference": "bootstrap", "replicates": 100}
SLICE = {
    "crossed subgroups, jackknife": Case(sizes=_LOPSIDED),
    "crossed subgroups, sandwich": Case(sizes=_LOPSIDED, inference="sandwich"),
    "crossed subgroups, bootstrap": Case(sizes=_LOPSIDED, **_BOOTSTRAP),
    "a root at infinity": Case(family="binomial", made_by="few events", data_seed=34),
    "rare events and a rare level": Case(family="binomial", outcome="rare event", levels="rare", sizes=((255, 60),)),
    "gated": Case("atc", method="gated", clusters="nested", weights=True, sizes=((257, 256),)),
    "ate": Case("ate", "odds_ratio", "ps", outcome="event", propensity="probit", weights=True, **_BOOTSTRAP),
    "mean": Case("mean", method="or", levels="controls only", inference="sandwich", sizes=((513, 45),)),
    "transport": Case(
        "transport", method="pad", variance="loglinear", basis="spline", clusters="nested", sizes=((1025, 511),)
    ),
    "trial": Case(
        "trial",
        "ratio",
        "oad",
        "poisson",
        basis="quadratic",
        outcome="count",
        inference="sandwich",
        sizes=((90, 70, 60),),
    ),
    "past 4,096 rows": Case(
        "transport", propensity="logit", resample="smooth", clusters="spanning", sizes=((90, 4097),), **_BOOTSTRAP
    ),
    "a survey's subgroups": Case(
        design="strata and fpc", clusters="spanning", weights=True, sizes=((60, 40), (40, 50))
    ),
    "a trimmed survey": Case("ate", design="strata", trim="optimal", missing="indicator", inference="sandwich"),
    "replicate weights": Case("transport", design="replicates", weights=True),
    "overlap weights": Case("ato", propensity="logit", missing_outcome="model", weights=True, inference="sandwich"),
    "regression": Case("regression", coefficient=2, design="fpc", clusters="spanning", inference="sandwich"),
    "anchored": Case("anchored", method="ps", weights=True, sizes=((90, 80, 150),)),
}
"""The cases that the test suite runs. All have the same columns, to share compiled programs."""


def _published(case: Case, target: pd.DataFrame) -> tuple[padjax.Aggregate, plain.Table]:
    """The target's rows as a baseline table with a made-up result, in each implementation's form."""
    shares = target["w"] / target["w"].sum()
    means = {"age": shares @ target["age"], "x": shares @ target["x"], "g": shares.groupby(target["g"]).sum().to_dict()}
    value, sd = 0.3, 0.45
    table = plain.Table(len(target), value, sd / math.sqrt(len(target)))
    if case.question == "unanchored":
        return padjax.Aggregate(n=table.n, means=means, outcome_mean=value, outcome_sd=sd), table
    effect = value if case.scale == "difference" else math.exp(value)
    return padjax.Aggregate(n=table.n, means=means, effect=effect, effect_se=table.se), table


def _options(case: Case, frame: pd.DataFrame) -> dict[str, Any]:
    defaults = dataclasses.asdict(plain.Analysis(method="auto"))
    del defaults["question"], defaults["coefficient"]
    options = {name: getattr(case, name) for name, default in defaults.items() if getattr(case, name) != default}
    return options | {
        "propensity_covariates": case.propensity_covariates and list(case.propensity_covariates),
        "weights": "w" if case.weights else None,
        "cluster": "cluster" if case.clusters else None,
        "strata": "stratum" if "stratum" in frame else None,
        "fpc": "fpc" if "fpc" in frame else None,
        "replicate_weights": "rw*" if "rw0" in frame else None,
    }


def run_padjax(case: Case, frame: pd.DataFrame) -> list[Any]:
    """A result for each subgroup."""
    options = _options(case, frame)
    if case.question == "mean":
        return [padjax.mean(frame, "y", COVARIATES, **options)]
    if case.question in EFFECTS:
        options["estimand"] = case.question
        if len(case.sizes) == 1:
            return [padjax.effect(frame, "y", "group", COVARIATES, **options)]
        subgroups = padjax.effect(frame, "y", "group", COVARIATES, by="subgroup", **options)
        return [subgroups[level] for level in range(len(case.sizes))]
    source, rows = frame[frame["group"] != TARGET], frame[frame["group"] == TARGET]
    target: Any = rows.drop(columns=[] if case.clusters == "nested" else ["cluster"]).dropna(axis=1, how="all")
    if case.question == "regression":
        return [padjax.regression(source, target, "y", PREDICTORS, COVARIATES, **options)]
    if case.question in TABLES:
        target = _published(case, rows)[0]
    treatment = "group" if source["group"].nunique() > 1 else None
    return [padjax.transport(source, target, "y", COVARIATES, treatment=treatment, **options)]


def run_plain(case: Case, frame: pd.DataFrame) -> list[plain.Answer]:
    """An answer for each subgroup."""
    analysis, table = dataclasses.replace(case, method="dr") if case.method in ADAPTIVE else case, None
    if case.question in TABLES:
        table = _published(case, frame[frame["group"] == TARGET])[1]
    return [plain.analyse(frame, COVARIATES, analysis, table, subgroup) for subgroup in range(len(case.sizes))]


def _figures(case: Case, result: Any) -> tuple[float, float]:
    """The estimate, with a ratio as its log, and its standard error."""
    if case.question == "regression":
        row = result.coefficients().iloc[case.coefficient]
    else:
        row = result.table().loc["dr" if case.method in ADAPTIVE else case.method]
    return row["estimate"] if case.scale == "difference" else math.log(row["estimate"]), row["se"]


def _se_tolerance(case: Case, answer: plain.Answer) -> float:
    if case.inference == "bootstrap" and case.design:
        return OTHER_STREAM_TOLERANCE
    units = answer.units + (0 if case.design == "replicates" else answer.design_df or 0)
    may_skip_refits = case.inference == "jackknife" and units + _MOST_STRATA * bool(case.design) > ALWAYS_IN_FULL
    return BOUNDED_TOLERANCE if may_skip_refits else SE_TOLERANCE


def _has_the_designs_df(case: Case, result: Any, answer: plain.Answer) -> bool:
    """Clusters are also counted in each arm, which may give fewer. Two samples of rows have no one design."""
    if answer.design_df is None or case.question not in (*EFFECTS, "mean", *TABLES):
        return True
    return bool(result.df <= answer.design_df if case.clusters else result.df == answer.design_df)


def _compare(case: Case, result: Any, answer: plain.Answer) -> list[str]:
    (estimate, se), problems = _figures(case, result), []
    if not math.isclose(estimate, answer.estimate, rel_tol=ESTIMATE_TOLERANCE, abs_tol=ESTIMATE_TOLERANCE):
        problems.append(f"the estimate is {estimate:.9g}, and plainly {answer.estimate:.9g}")
    if not abs(se - answer.se) <= answer.se * _se_tolerance(case, answer):
        problems.append(f"the SE is {se:.7g}, and plainly {answer}")
    if not _has_the_designs_df(case, result, answer):
        problems.append(f"there are {result.df:.4g} degrees of freedom, and the design has {answer.design_df}")
    return problems


def check(case: Case) -> list[str]:
    """How padjax and the plain code disagree on this case. If neither has an answer, it raises `NoAnswer`."""
    frame = make_data(case)
    try:
        answers = run_plain(case, frame)
    except plain.NoAnswer as reason:
        if case.method == "auto":  # the sieve may well have one
            raise
        try:
            results = run_padjax(case, frame)
        except padjax.PadjaxError:
            raise reason from None
        return [f"padjax gave {[_figures(case, result) for result in results]}, but {reason}"]
    try:
        results = run_padjax(case, frame)
    except padjax.PadjaxError as refusal:
        return [f"padjax refused, but plainly {answers}: {refusal}"]
    return [
        f"in subgroup {level}, {problem}" if len(results) > 1 else problem
        for level, (result, answer) in enumerate(zip(results, answers, strict=True))
        for problem in _compare(case, result, answer)
    ]


@functools.cache
def _checked(program: Program, statics: tuple[tuple[str, Any], ...]) -> Any:
    function = checkify.checkify(functools.partial(program._function, **dict(statics)), checkify.index_checks)
    return jax.jit(function, compiler_options=dict(program._options(())))


@contextlib.contextmanager
def index_checks() -> Iterator[None]:
    """Make every compiled program of the front end raise on an index or a slice that overruns."""

    def call(program: Program, *arguments: Any, **statics: Any) -> Any:
        error, results = _checked(program, tuple(statics.items()))(*arguments)
        error.throw()
        return results

    with (
        mock.patch.multiple(Program, __call__=call, prepare=mock.DEFAULT),
        mock.patch.object(batching, "_CPU_MEMORY", 0),  # batches of one, since checkify cannot see into a vmapped loop
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--slice", nargs="*", choices=SLICE, metavar="NAME", help="these of its cases, or all")
    parser.add_argument("--index-checks", action="store_true")
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.cases)
    cases: dict[Any, Case] = {number: draw_case(arguments.seed, number) for number in numbers}
    if arguments.slice is not None:
        cases = {name: SLICE[name] for name in arguments.slice or SLICE}
    disagreements = unanswered = 0
    for done, (number, case) in enumerate(cases.items()):
        if done % 50 == 49:  # thousands of compiled programs would fill the memory
            jax.clear_caches()
        try:
            with index_checks() if arguments.index_checks else contextlib.nullcontext():
                problems = check(case)
        except plain.NoAnswer as reason:
            unanswered += 1
            print(f"Case {number} has no answer from either: {reason}", flush=True)
            continue
        except Exception as error:  # a crash is a finding too, and must not end a long run
            problems = [f"it crashed with {error!r}"]
        print(f"Case {number} {'DISAGREES' if problems else 'agrees'}", flush=True)
        if problems:
            disagreements += 1
            which = f"--slice {number!r}" if number in SLICE else f"--seed {arguments.seed} --first {number} --cases 1"
            replay = f"python -m benchmarks.combinations {which}{' --index-checks' * arguments.index_checks}"
            print(*(f"    {line}" for line in (case, *problems, f"Replay: {replay}")), sep="\n", flush=True)
    print(f"{disagreements} of {len(cases)} cases disagree, and {unanswered} have no answer from either.")
    sys.exit(bool(disagreements))


if __name__ == "__main__":
    main()
