"""The code in the README, the docs, the docstrings and the examples runs."""

import doctest
import importlib
import math
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from padjax._inference import programs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]
WITH_DOCTESTS = [path for path in sorted((ROOT / "padjax").rglob("*.py")) if ">>>" in path.read_text(encoding="utf-8")]


@pytest.fixture(autouse=True)
def least_effort(monkeypatch):
    """The pages' data are large enough to earn a slow compilation. `test_combinations.py` checks such programs."""
    monkeypatch.setattr(programs, "_EFFORTS", ((math.inf, programs._EFFORTS[0][1]),))


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
@pytest.mark.usefixtures("few_times")
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
    # Workers that are threads import nothing again. `test_scale_out.py` has a cluster of processes.
    code = code.replace("LocalCluster(", "LocalCluster(processes=False, protocol='tcp://', host='127.0.0.1', ")
    try:
        exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_lead_to_headings(page):
    for name, section in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / name if name else page).read_text(encoding="utf-8"), re.M)
        assert section in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], name


@pytest.mark.parametrize("path", WITH_DOCTESTS, ids=lambda path: path.stem)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    # doctest's own search skips the classes that give `padjax` as their module.
    text = path.read_text(encoding="utf-8").replace('"""', "\n")
    test = doctest.DocTestParser().get_doctest(text, vars(module).copy(), path.name, str(path), 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("treatment_effect", "Robustness value"),
        ("survey", "clustered by 'village'"),
        ("indirect_comparison", "anchored"),
        ("regression", "the target's own"),
        ("survival_comparison", "comparison.html"),
    ],
)
@pytest.mark.usefixtures("few_times")
def test_short_examples(name, expected, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def run_example(name, *arguments, **environment):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def test_the_pension_example():
    assert re.search(
        r"Estimate +0\.1450 \(95% interval 0\.12\d+ to 0\.16",
        run_example("pension_401k.py", XLA_FLAGS="", JAX_DISABLE_MOST_OPTIMIZATIONS="0"),
    )


def test_the_pension_example_on_the_papers_file(reference_file, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["pension_401k.py", str(reference_file("sipp1991.dta"))])
    runpy.run_path(str(ROOT / "examples" / "pension_401k.py"), run_name="__main__")
    assert re.search(r"Estimate +0\.1422 ", capsys.readouterr().out)


def printed_figures(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return [[float(text) for text in re.findall(r"\d+\.\d+", line)] for line in capsys.readouterr().out.splitlines()]


def test_offsets_cut_the_error_and_a_trained_basis_flatters_its_own_rows(capsys):
    plain, with_offsets, _, held_out, own_rows = (se for _, se in printed_figures("network_offsets.py", capsys)[1:])
    assert own_rows < held_out < plain and with_offsets < plain


def test_the_randomisation_test_holds_its_level(capsys):
    unadjusted, adjusted = printed_figures("randomisation_test.py", capsys)[2:]
    assert unadjusted[0] == 1.794  # the experiment's published difference in means
    for _, p, *power in (unadjusted, adjusted):
        assert p < 0.05 and power[0] == 0.05 and power == sorted(power) and power[-1] > 0.9
