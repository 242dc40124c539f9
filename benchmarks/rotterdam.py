"""Times to an event on the Rotterdam data, as a user's script would run them.

python -m benchmarks.rotterdam FILE {hazard_ratio,five_years}
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import padjax

COVARIATES = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]

_IN_R = f"""
d <- read.csv(commandArgs(TRUE)[1])
fit <- function() {{
  p <- fitted(glm(hormon ~ {" + ".join(COVARIATES)}, binomial, d))
  w <- ifelse(d$hormon == 1, 1 / p, 1 / (1 - p))
  survival::coxph(survival::Surv(dtime, death) ~ hormon, d, weights = w, robust = TRUE)
}}
cat(sprintf("%.12g", c(exp(coef(fit())), median(replicate(21, system.time(fit(), FALSE)[["elapsed"]])))))
"""


def hazard_ratio(data: pd.DataFrame) -> str:
    death = padjax.Survival("dtime", "death")
    return str(padjax.effect(data, death, "hormon", COVARIATES, estimand="ate", scale="hazard_ratio"))


def five_years(data: pd.DataFrame) -> str:
    fit = padjax.effect(data, padjax.Survival("dtime", "death", horizon=1826.25), "hormon", COVARIATES, estimand="ate")
    return f"{fit}\n{fit.curves()}"


def weighted_cox(data: pd.DataFrame) -> float:
    death = padjax.Survival("dtime", "death")
    options: dict = {"scale": "hazard_ratio", "method": "ps", "propensity": "logit", "inference": "sandwich"}
    return padjax.effect(data, death, "hormon", COVARIATES, estimand="ate", **options).estimate


def weighted_cox_in_r(file: Path) -> tuple[float, float] | None:
    """R's hazard ratio and its seconds, once loaded. None without R and its survival package."""
    if shutil.which("Rscript") is None:
        return None
    script = file.with_suffix(".R")
    script.write_text(_IN_R)
    if subprocess.run(["Rscript", "-e", "library(survival)"], capture_output=True, check=False).returncode:
        return None
    ratio, seconds = subprocess.run(["Rscript", script, file], capture_output=True, check=True).stdout.split()
    return float(ratio), float(seconds)


if __name__ == "__main__":
    print({"hazard_ratio": hazard_ratio, "five_years": five_years}[sys.argv[2]](pd.read_csv(sys.argv[1])))
