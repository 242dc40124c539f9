import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import pandas as pd
import pytest
from helpers import symlink_or_skip
from matplotlib import pyplot as plt

import padjax
from padjax._report import pages
from padjax._wording import report as wording
from padjax._wording import summary

ODD = '<b>&"$x$'
QUICK = {"method": "dr", "inference": "sandwich"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.pieces = [], []
        self.feed(html)
        self.tags, self.text = {tag for tag, _ in self.elements}, " ".join(" ".join(self.pieces).split())
        self.images = [attributes for tag, attributes in self.elements if tag == "img"]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.pieces.append(data)

    def image_texts(self):
        pictures = (ElementTree.fromstring(base64.b64decode(image["src"].split(",")[1])) for image in self.images)
        return [node.text for picture in pictures for node in picture.findall(".//{*}text")]


@pytest.fixture
def fit(people):
    data = people.rename(columns={"age": ODD, "y": "</title><i>y"})
    return padjax.effect(data, "</title><i>y", "treat", [ODD, "income", "region"], **QUICK)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def report(result, path):
    result.report(path)
    return Page(path.read_text(encoding="utf-8"))


def test_the_report_holds_the_whole_result_and_needs_nothing_else(fit, path):
    fit.notes.append(f"A note on {ODD}.")
    figures = plt.get_fignums()
    page, plain = report(fit, path), fit.to_dict()
    expected = [
        plain["question"],
        summary.answer(plain),
        f"{wording.estimate(plain)} higher with treat = 1 than with treat = 0. The interval excludes 0",
        *fit.notes,
        *plain["assumptions"],
        *(" ".join(summary.cells(row, False)) for row in plain["table"] + plain["arms"]),
        " ".join(repr(fit.sensitivity()).split()),
        f"function padjax.effect outcome '</title><i>y' covariates {[ODD, 'income', 'region']}",
        *(f"{name} {version}" for name, version in plain["versions"].items()),
    ]
    assert [words for words in expected if words not in page.text] == []
    assert len(page.images) == 5 and all(image["alt"] and image["src"].startswith("data:") for image in page.images)
    assert not page.tags & {"script", "link", "iframe", "a", "b", "i"}
    assert "url(" not in page.text
    assert plt.get_fignums() == figures


def test_the_report_is_the_same_whatever_the_plot_settings(fit, path):
    fit.report(path)
    first = path.read_bytes()
    with mpl.rc_context({"text.usetex": True, "font.family": "serif", "savefig.bbox": "tight", "figure.dpi": 30}):
        fit.report(path)
    assert path.read_bytes() == first


def test_a_browser_takes_names_as_text(fit, path, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("there is no chromium, chromium-browser or google-chrome on the PATH")
    written = report(fit, path)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run([browser, *flags, "--dump-dom", path.as_uri()], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    page = Page(done.stdout.decode())
    assert page.elements == written.elements and not page.tags & {"b", "i", "script"}
    assert ODD in page.text and fit.to_dict()["question"] in page.text
    assert ODD in page.image_texts()


def test_a_long_balance_plot_is_split_into_pages_that_hold_every_name(fit, path):
    names = [f"年齢 {at}" for at in range(80)]
    columns = {"group": "the control group", "kind": "covariate", "before": 0.3, "after": 0.0}
    fit.balance = lambda: pd.DataFrame(columns, pd.Index(names, name="term"))
    texts = report(fit, path).image_texts()
    assert [text for text in texts if text in names] == names
    assert "Balance before and after weighting (3 of 3)" in texts


def test_the_report_says_why_it_has_no_sensitivity(fit, path):
    def fail():
        raise padjax.EstimationError("The model did not converge.")

    fit.sensitivity = fail
    page = report(fit, path)
    assert "Sensitivity could not be computed. The model did not converge." in page.text
    assert len(page.images) == 4


def test_a_mean_has_no_null(people, path):
    data = people.assign(y=people["y"].where(people["treat"] == 0))
    page = report(padjax.mean(data, "y", ["age", "income", "region"], method="dr", inference="none"), path)
    assert "The mean of 'y' is estimated at" in page.text and "No standard error was computed" in page.text
    assert "Robustness" not in page.text and "no difference" not in page.text
    assert any(text.startswith("±") for text in page.image_texts())


def test_subgroups_are_compared_and_then_reported_one_by_one(fit, path, monkeypatch):
    results = padjax.Subgroups(ODD, {"<u>low": fit, "bell\a": fit}, [])
    page = report(results, path)
    assert summary.heterogeneity_sentence(results.to_dict()) in page.text
    assert f"Subgroup: {ODD} = <u>low" in page.text and rf"Subgroup: {ODD} = bell\x07" in page.text
    assert f"by {ODD!r}" in page.text and not page.tags & {"b", "u"}
    assert len(page.images) == 11
    monkeypatch.setattr(pages, "MOST_PLOTTED_SUBGROUPS", 1)
    page = report(results, path)
    assert len(page.images) == 1 and "their own plots are left out" in page.text


@pytest.mark.parametrize(
    ("estimand", "scale", "ci", "words"),
    [
        ("att", "difference", (-1, 0.1), "0.500 lower with A than with B. The interval includes 0"),
        ("ate", "ratio", (0.3, 0.8), "'y' with A is estimated to be 0.5000 times that with B. The interval excludes 1"),
        ("anchored", "odds_ratio", (0.2, 1.2), "times those with the published treatment. The interval includes 1"),
        ("unanchored", "difference", (-1, -0.1), "lower with the source's treatment than in the published arm"),
    ],
)
def test_the_answer_in_words(estimand, scale, ci, words):
    row = {"estimate": -0.5 if scale == "difference" else 0.5, "se": 0.1, "ci_low": ci[0], "ci_high": ci[1]}
    result = row | {"estimand": estimand, "scale": scale, "ci": ci, "table": [row], "outcome": "'y'"}
    assert words in wording.meaning(result | {"arms": [{"arm": "A"}, {"arm": "B"}]})


def test_a_report_never_replaces_a_data_file(fit, path, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("a,b")
    symlink_or_skip(path, data)
    for target in (data, path, tmp_path / "report"):
        with pytest.raises(padjax.InputError, match=r"must end in \.html or \.htm"):
            fit.report(target)
    with pytest.raises(padjax.InputError, match="needs a file's path"):
        fit.report(None)
    assert data.read_text() == "a,b" and sorted(tmp_path.iterdir()) == [data, path]


def test_the_notebook_display_is_plain_and_computes_nothing(fit):
    fit.notes.append(f"A note on {ODD}.")
    results = padjax.Subgroups(ODD, {"<u>low": fit, "high": fit}, [])
    single, several = Page(fit._repr_html_()), Page(results._repr_html_())
    assert summary.answer(fit.to_dict()) in single.text
    assert " ".join(["<u>low", *summary.cells(fit.to_dict()["table"][0], False), "400"]) in several.text
    for page in (single, several):
        assert f"A note on {ODD}." in page.text
        assert page.tags <= {"div", "span", "table", "thead", "tbody", "tr", "th", "td", "ul", "li"}
        assert not any("#" in attributes.get("style", "") for _, attributes in page.elements)
    assert "_bounds" not in vars(fit)
