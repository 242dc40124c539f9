"""Calls to all that e573b80 added, whose answers are stored. Change none of them."""

import contextlib
import dataclasses
import functools
import io
import json
import shlex
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from released import calls, names
from released.calls import COVARIATES, ROWS, SANDWICH, records, target

import padjax
from padjax import Survival, core
from padjax._cli import main

COMMANDS = (*names.COMMANDS, "regression")
NONE, DR = {"inference": "none"}, {"method": "dr", **SANDWICH}

PRINTED_TABLE = """\
Characteristic,Drug B (N=250),Placebo (N=248)
Age — yr,51.2 ± 9.1,50.4 ± 9.6
"Dose, median (IQR)",0.1 (-0.5–0.8),0.2 (-0.4–0.8)
Habit — no. (%),,
  Smokes,110 (44.0),99 (39.9)
  Never,140 (56.0),149 (60.1)
"""


@functools.cache
def source():
    frame, rng = calls.source(), np.random.RandomState(2)
    rate = np.exp(0.03 * (frame.age - 50) + 0.3 * frame.smoker - 0.4 * frame.treat) / 400
    event, other, leaves = rng.exponential(1 / rate), rng.exponential(1500, ROWS), rng.uniform(100, 1200, ROWS)
    days = np.minimum.reduce([event, other, leaves])
    ending = np.select([days == event, days == other], [1, 2], 0)
    draws = rng.multinomial(60, np.full(60, 1 / 60), 20)
    return frame.assign(
        days=np.ceil(days),
        ending=ending,
        died=1 * (ending > 0),
        CNSR=1 * (ending == 0),
        status=np.where(ending > 0, "dead", "alive"),
        y_seen=frame.y.where(rng.uniform(size=ROWS) > 0.1 + 0.1 * frame.smoker),
        stratum=frame.site % 4,
        sites=200.0,
        **{f"rw{number}": frame.w * counts[frame.site] for number, counts in enumerate(draws)},
    )


def imputed(number):
    frame = source()
    return frame.assign(dose=frame.dose_seen.fillna(pd.Series(np.random.RandomState(number).normal(size=ROWS))))


def effect(outcome="y", treatment="treat", covariates=COVARIATES, **options):
    return functools.partial(padjax.effect, source(), outcome, treatment, covariates, **options)


def with_learners(*roles, **options):
    from sklearn.linear_model import LinearRegression, LogisticRegression

    learners = {"outcome": LinearRegression(), "propensity": LogisticRegression(solver="newton-cholesky", tol=1e-12)}
    chosen = {f"{role}_learner": learners[role] for role in roles}
    return padjax.effect(source(), "y", "treat", ["age", "dose", "habit"], **chosen, **options)


def pooled(analyse):
    return lambda: padjax.pool([analyse(imputed(number)) for number in range(3)])


def to_printed_table():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table.csv").write_text(PRINTED_TABLE, encoding="utf-8")
        table = padjax.Aggregate.read(path, column="Drug B", effect=0.2, effect_se=0.15)
    return padjax.transport(source(), table, "y", ["age", "dose", "habit"], treatment="treat", **SANDWICH)


def to_reconstructed_rows():
    rows = source().iloc[::2][["days", "died"]]
    table = padjax.Aggregate(n=200, means={"age": 52.0, "smoker": 0.45}, medians={"dose": 0.1}, outcomes=rows)
    return padjax.transport(source(), table, Survival("days", "died"), COVARIATES, scale="hazard_ratio", **NONE)


def regression(frame=None, outcome="y", **options):
    return padjax.regression(source() if frame is None else frame, target(), outcome, ["age"], COVARIATES, **options)


SURVIVAL = Survival("days", "died", horizon=365)

ANALYSES = {
    "default moves to the sieve": effect("y_bent", "treat_bent"),
    "default with an open gate": effect("y_line", "treat_bent", **SANDWICH),
    "default with a formula": effect("y_bent", covariates="age + dose + I(age * dose) + C(habit)", **NONE),
    "sieve for a ratio": effect("event", method="sieve", estimand="ate", family="binomial", scale="ratio", **NONE),
    "sieve in a target": lambda: padjax.transport(source(), target(), "y_bent", COVARIATES, method="sieve", **NONE),
    "learnt basis": effect("y_bent", method="pad", basis="sieve", **NONE),
    "overlap weights": effect(estimand="ato", **DR),
    "matching weights": effect(estimand="atm", method="ps", propensity="probit", **NONE),
    "trimmed": effect("y", "treat_curved", estimand="ate", trim=0.2, method="dr", **NONE),
    "optimally trimmed": effect("y", "treat_curved", estimand="ate", trim="optimal", method="dr", **NONE),
    "conditional": effect(conditional=True, **DR),
    "modifiers": effect(modifiers=["smoker", "age"], **DR),
    "a dot": lambda: padjax.effect(source()[["y", "treat", *COVARIATES]], "y", "treat", ".", **DR),
    "indicators": effect(covariates=["age", "dose_seen"], missing="indicator", **DR),
    "missing outcomes": effect("y_seen", missing_outcome="model", **DR),
    "two learners": lambda: with_learners("outcome", "propensity", folds=3, seed=4, **SANDWICH),
    "one learner": lambda: with_learners("outcome", method="dr", weights="w", **NONE),
    "strata": effect(method="dr", weights="w", cluster="site", strata="stratum", fpc="sites"),
    "replicate weights": effect(method="dr", weights="w", replicate_weights="rw*"),
    "replicate scale": effect(weights="w", replicate_weights="rw*", replicate_scale=0.06, **DR),
    "survival": effect(SURVIVAL, **DR),
    "default survival": effect(SURVIVAL, estimand="ate", **NONE),
    "restricted mean": effect(Survival("days", censored="CNSR", horizon=500, measure="rmst"), method="pad", **NONE),
    "competing risks": effect(Survival("days", "ending", horizon=365, measure="risk", cause=1), method="ps", **NONE),
    "hazard ratio": effect(Survival("days", "status", event_value="dead"), scale="hazard_ratio", method="dr", **NONE),
    "printed table": to_printed_table,
    "reconstructed rows": to_reconstructed_rows,
    "regression": lambda: regression(**DR),
    "default logistic regression": lambda: regression(outcome="event", family="binomial", **NONE),
    "pooled": pooled(lambda frame: padjax.effect(frame, "y", "treat", COVARIATES, **DR)),
    "pooled subgroups": pooled(lambda frame: padjax.effect(frame, "y", "treat", COVARIATES, by="zone", **DR)),
    "pooled regression": pooled(lambda frame: regression(frame, **DR)),
}

_ATTRIBUTES = ("estimate", "se", "ci", "p_value", "ess", "method")
_TABLES = ("table", "arms", "terms", "diagnostics", "balance", "coefficients", "covariance")


def answer(name):
    """All that a user can read from one analysis, in JSON types."""
    fit = ANALYSES[name]()
    figures = {"to_dict": fit.to_dict()} | {key: getattr(fit, key) for key in _ATTRIBUTES if hasattr(fit, key)}
    for table in _TABLES:
        with contextlib.suppress(AttributeError, padjax.InputError):
            figures[table] = records(getattr(fit, table)())
    if hasattr(fit, "weights"):
        figures["weights"] = fit.weights.iloc[::7].tolist()
    if figures["to_dict"].get("follow_up"):
        figures["curves"] = records(fit.curves([100, 365]).set_index("arm"))
    if name in ("default moves to the sieve", "two learners"):
        figures["sensitivity"] = dataclasses.asdict(fit.sensitivity())
    return json.loads(json.dumps(figures))


_EFFECT = "--treatment treat --covariates age,dose,smoker --method dr --inference sandwich --json"
COMMAND_LINES = {
    "survival": f"effect people.csv.gz --time days --event died --horizon 365 --curves --times 100,365 {_EFFECT}",
    "survey": f"effect people.csv.gz --outcome y --weights w --cluster site --strata stratum --balance {_EFFECT}",
    "imputations": f"effect imputed.csv --outcome y --imputation copy {_EFFECT}",
    "regression": "regression people.csv.gz target.csv --outcome y --predictors age --covariates dose,smoker "
    "--method dr --inference sandwich --json",
    "printed table": "transport people.csv.gz table.csv --outcome y --covariates age,dose,habit --column 1 "
    "--summary dose=median --outcome-mean 1.1 --outcome-sd 1.2 --inference none --json",
}


def printed(name, folder):
    """The JSON that a command prints, on files that it writes to the folder."""
    source().to_csv(folder / "people.csv.gz", index=False)
    target().to_csv(folder / "target.csv", index=False)
    pd.concat([imputed(number).assign(copy=number + 1) for number in range(3)]).to_csv(folder / "imputed.csv")
    (folder / "table.csv").write_text(PRINTED_TABLE, encoding="utf-8")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(shlex.split(COMMAND_LINES[name])) == 0
    return json.loads(output.getvalue())


def _bent_samples():
    rows, others = calls._samples()
    return dataclasses.replace(rows, y=source().y_bent[source().treat_bent == 0].to_numpy()), others


CORE_CALLS = {
    "gated": lambda: core.gated(*calls._samples()),
    "sieve": lambda: core.sieve(*_bent_samples(), terms=core.search(*_bent_samples())),
    "regression": lambda: core.regression(*calls._samples(), [sample.x[:, :1] for sample in calls._samples()]),
}


def core_fit(name):
    with jax.enable_x64():
        fit = CORE_CALLS[name]()
        values = {field.name: np.asarray(getattr(fit, field.name)) for field in dataclasses.fields(fit)}
    return {field: (array[::7] if array.size > 7 else array).tolist() for field, array in values.items()}


CHECKPOINTED = {"design": "H1", "n": 150, "replications": 8, "methods": ("auto", "sieve"), "inference": "none"}


def study(checkpoint):
    table = padjax.simulate(**CHECKPOINTED, checkpoint=checkpoint)
    return {"table": records(table), "attrs": table.attrs}
