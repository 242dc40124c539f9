"""What the command line's tests share. Most call `main` in this process, so that one compiled program serves them."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest

import padjax
from padjax._cli import main

COVARIATES = ["age", "income", "region"]
QUICK = {"method": "dr", "inference": "sandwich"}


def words(**options):
    """Keyword arguments as flags. None leaves a flag out, and True gives it no value."""
    flags = {"--" + name.replace("_", "-"): value for name, value in options.items() if value is not None}
    return [word for flag, value in flags.items() for word in ([flag] if value is True else [flag, str(value)])]


def effect_words(path, **options):
    usual = {"outcome": "y", "treatment": "treat", "covariates": ",".join(COVARIATES), **QUICK}
    return ["effect", str(path), *words(**usual | options)]


def spawn(arguments, cache_folder="", before="", **options):
    """The command in a process of its own, after the statements in `before`."""
    start = ["-c", f"{before}\nimport runpy; runpy.run_module('padjax', run_name='__main__')"]
    environment = os.environ | {"PADJAX_CACHE_DIR": str(cache_folder)} | options.pop("env", {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen(
        [sys.executable, *(start if before else ["-m", "padjax"]), *arguments], env=environment, **pipes
    )


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @classmethod
    def of(cls, process):
        out, err = process.communicate(timeout=120)
        return cls(process.returncode, out, err)

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def said(self):
        """Standard error, without the wrapping."""
        return " ".join(self.err.split())

    def matches(self, result, *notes, factor=1.0, rel=1e-7):
        expected = [result.estimate * factor, result.se * abs(factor)]
        assert [self.json["estimate"], self.json["se"]] == pytest.approx(expected, rel=rel, abs=0)
        assert all(note in self.said for note in notes), self.err

    def refused(self, *phrases, status=2):
        assert (self.status, self.out) == (status, ""), self.err
        assert "Traceback" not in self.err
        assert all(phrase in self.said for phrase in phrases), self.err


class Shell:
    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        status = main([str(argument) for argument in arguments])
        return Ran(status, *self._capsys.readouterr())

    def effect(self, data, **options):
        """`padjax effect --json` on a file, or on a frame saved as people.csv."""
        if hasattr(data, "to_csv"):
            data.to_csv("people.csv", index=False)
            data = "people.csv"
        return self(*effect_words(data, **{"json": True} | options))

    def transport(self, source, target, **options):
        usual = {"outcome": "y", "covariates": ",".join(COVARIATES), **QUICK, "json": True}
        return self("transport", source, target, *words(**usual | options))


@pytest.fixture(name="shell")
def shell_fixture(capsys, monkeypatch, tmp_path):
    """Runs commands in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Shell(capsys)


def in_python(frame, covariates=COVARIATES, outcome="y", **options):
    return padjax.effect(frame, outcome, "treat", covariates, **QUICK | options)
