import copy
import dataclasses
import io
import itertools

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text

import padjax
from padjax._analysis.diagnostics.sensitivity import bias_factor
from padjax._engine.types import Both
from padjax._report.balance import MOST_BASIS_TERMS
from padjax._report.style import wrapped

ODD = '<b>&"$x$'
QUICK = {"method": "dr", "inference": "sandwich"}


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def fit(people):
    data = people.rename(columns={"age": ODD, "income": "_income"})
    return padjax.effect(data, "y", "treat", [ODD, "_income", "region"], **QUICK)


@pytest.fixture
def anchored(people):
    table = padjax.Aggregate(n=200, means={"age": 47, "income": 37}, effect=3.0, effect_se=0.2)
    options = {"treatment": "treat", "scale": "ratio", "family": "binomial", "inference": "none"}
    return padjax.transport(people, table, "event", ["age", "income"], **options)


def drawn(axes, gid):
    return [line for line in axes.lines if line.get_gid() == gid]


def shown_texts(figure):
    """Every piece of text that is drawn. matplotlib also keeps labels for ticks beyond the limits."""
    seen, draw = [], Text.draw
    figure.draw_without_rendering()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, renderer: (seen.append(text), draw(text, renderer)))
        figure.canvas.draw()
    return [text for text in dict.fromkeys(seen) if text.get_visible() and text.get_text()]


def legible_words(figure):
    """The figure's text, once it is known that none is cut off or lies on another."""
    boxes = [(text.get_text(), text.get_window_extent()) for text in shown_texts(figure)]
    page = figure.bbox.padded(1)
    assert [word for word, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))] == []
    low, high = np.array([box.min for _, box in boxes]), np.array([box.max for _, box in boxes])
    overlaps = np.all((low[:, None] <= high) & (low <= high[:, None]), axis=2)
    assert [(boxes[one][0], boxes[two][0]) for one, two in np.argwhere(np.triu(overlaps, 1))] == []
    return [word for word, _ in boxes]


def with_terms(fit, names, kinds):
    gaps = np.linspace(0.9, -0.5, len(names))
    table = pd.DataFrame({"kind": kinds, "before": gaps, "after": gaps / 10}, pd.Index(names, name="term"))
    changed = copy.copy(fit)
    changed.balance = lambda: pd.concat(table.assign(group=group.name) for group in fit._groups)
    return changed


def with_group(fit, **fields):
    changed = copy.copy(fit)
    changed._groups = [dataclasses.replace(fit._groups[0], **fields)]
    return changed


def test_estimates_are_the_table(fit):
    axes, table = fit.plot("estimates").axes[0], fit.table()
    assert [line.get_xdata()[0] for line in drawn(axes, "estimate")] == list(table["estimate"])
    assert [list(line.get_xdata()) for line in drawn(axes, "interval")] == table[["ci_low", "ci_high"]].values.tolist()
    assert [label.get_text().split(":")[0] for label in axes.get_yticklabels()] == list(table.index)
    assert drawn(axes, "null")[0].get_xdata()[0] == 0


def test_a_ratio_without_intervals_is_on_a_log_axis_around_one(anchored):
    axes = anchored.plot("estimates").axes[0]
    assert (axes.get_xscale(), drawn(axes, "null")[0].get_xdata()[0], drawn(axes, "interval")) == ("log", 1, [])
    assert axes.get_xlim()[0] < drawn(axes, "estimate")[0].get_xdata()[0] == anchored.estimate < 1 < axes.get_xlim()[1]


def test_balance_puts_each_value_beside_its_name_in_each_group(anchored):
    panels, table = anchored.plot("balance").axes, anchored.balance()
    names = {label.get_position()[1]: label.get_text() for label in panels[0].get_yticklabels()}
    assert [axes.get_title("left") for axes in panels] == ["The treated group", "The control group"]
    for axes, when in itertools.product(panels, ["before", "after"]):
        expected = table[table["group"] == axes.get_title("left").lower()][when]
        assert {names[y]: x for x, y in drawn(axes, when)[0].get_xydata()} == expected.to_dict()


@pytest.mark.parametrize("covariates", [40, 200])
def test_balance_is_legible_with_many_long_names(anchored, covariates):
    stems = ["household_income_before_tax_in_the_year_before_enrolment_", "W" * 150, "x"]
    names = [f"{stems[at % 3]}{at}" for at in range(covariates + 30)]
    many = with_terms(anchored, names, ["covariate"] * covariates + ["basis"] * 30)
    figure = many.plot("balance")
    assert f"Showing the {MOST_BASIS_TERMS} least balanced of 30 basis terms." in legible_words(figure)
    labels = figure.axes[0].get_yticklabels()
    assert len({label.get_text() for label in labels}) == covariates + MOST_BASIS_TERMS
    assert [label.get_fontstyle() for label in labels] == ["normal"] * covariates + ["italic"] * MOST_BASIS_TERMS


def test_the_overview_states_its_cap_and_keeps_terms_that_share_a_name(fit):
    words = legible_words(with_terms(fit, ["twin"] * 2 + [f"x{at}" for at in range(48)], "covariate").plot())
    assert "Showing the 40 least balanced of 50 covariates." in words
    assert words.count("twin") == 2


def test_long_names_break_between_words_and_keep_their_ends():
    assert wrapped("household_income_before_tax", 1.3) == "household_income_\nbefore_tax"
    lines = wrapped("start" + "m" * 300 + "end", 2).split("\n")
    assert (len(lines), lines[0][:5], lines[2][0], lines[2][-3:]) == (3, "start", "…", "end")
    assert wrapped("a\nb\0", 2) == r"a\nb\x00"


def test_overlap_bins_both_groups(fit):
    bars = fit.plot("overlap").axes[0].patches
    assert [bar.get_label() for bar in bars] == ["The control group", "The treated group"]
    for bar, ratio in zip(bars, fit._groups[0].ratio, strict=True):
        shares, edges, _ = bar.get_data()
        below = [np.mean(ratio < edge) for edge in edges[1:-1]]
        np.testing.assert_allclose(np.cumsum(shares), [*below, 1])


def test_overlap_draws_no_target_for_a_published_table(anchored):
    assert [len(axes.patches) for axes in anchored.plot("overlap").axes] == [1, 1]


def test_rows_with_no_counterpart_do_not_stretch_the_overlap_axis(fit):
    source, target = fit._groups[0].ratio
    figure = with_group(fit, ratio=Both(np.r_[[0.0] * 3, source[3:]], target)).plot("overlap")
    assert any("3 rows beyond the axis" in word for word in legible_words(figure))
    assert figure.axes[0].get_xlim()[0] > 1e-5


def test_a_million_weights_are_binned_and_a_lone_negative_one_shows(fit):
    weights = np.r_[-1e-3, np.random.default_rng(0).lognormal(size=999_999)]
    figure = with_group(fit, final=weights).plot("weights")
    words = legible_words(figure)
    assert [bars.get_data().values.sum() for bars in figure.axes[0].patches] == [999_999, 1]
    assert figure.axes[0].get_ylim()[0] < 1
    size = weights.sum() ** 2 / np.sum(weights**2)
    assert f"The control group\nEffective size {size:,.0f} of 1,000,000 rows; 1 negative" in words


@pytest.mark.parametrize("name", ["fit", "anchored"])
def test_each_contour_is_where_the_bound_takes_its_value(request, name):
    result = request.getfixturevalue(name)
    axes, found = result.plot("sensitivity").axes[0], result.sensitivity()
    side = int(result.estimate < found.null)
    levels = [float(text.get_text().replace("−", "-")) for text in axes.texts]
    assert len(levels) >= 3
    for line, level in zip(drawn(axes, "null") + drawn(axes, "contour"), [found.null, *levels], strict=True):
        cf_d, cf_y = line.get_data()
        np.testing.assert_allclose(bias_factor(cf_y, cf_d), bias_factor(cf_y[0], cf_d[0]))
        assert result.sensitivity(cf_y[50], cf_d[50]).bounds[side] == pytest.approx(level, abs=1e-6)
    assert drawn(axes, "robustness")[0].get_xydata().tolist() == [[found.robustness_value] * 2]


def test_the_overview_says_why_it_has_no_sensitivity(fit):
    def fail():
        raise padjax.EstimationError("The model did not converge.")

    fit.sensitivity = fail
    assert "Sensitivity could not be computed. The model did not converge." in [
        word.replace("\n", " ") for word in legible_words(fit.plot())
    ]


def test_the_overview_of_two_weighted_groups_is_legible(anchored):
    assert {"Estimates by method", "Overlap", "Weights"} < set(legible_words(anchored.plot()))


def test_names_stay_text_and_settings_stay_the_users(fit):
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "axes.formatter.use_mathtext": True}):
        before = dict(mpl.rcParams)
        figure = fit.plot()
        assert {ODD, "_income"} < set(legible_words(figure))
        assert not any(text.get_usetex() or text.get_parse_math() for text in shown_texts(figure))
        figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
        assert dict(mpl.rcParams) == before
    assert plt.get_fignums() == [figure.number]


def test_a_notebook_shows_a_figure_once(fit, monkeypatch):
    figure = fit.plot("estimates")
    figure._repr_mimebundle_()
    assert plt.get_fignums() == [figure.number]
    monkeypatch.setattr(mpl, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_()
    assert plt.get_fignums() == []


def test_subgroups_are_a_forest_plot(fit):
    other = copy.copy(fit)
    moved = {entry: one._replace(value=one.value + 0.1) for entry, one in fit._uncertainty.estimates.items()}
    other._uncertainty, other._chosen = fit._uncertainty._replace(estimates=moved), moved[fit._entry]
    results = padjax.Subgroups(ODD, {"_low": fit, "$5 to $9": other})
    figure = results.plot()
    assert [line.get_xdata()[0] for line in drawn(figure.axes[0], "estimate")] == list(results.table()["estimate"])
    assert {f"Effect by {ODD}", "_low\n(400 rows)", "$5 to $9\n(400 rows)"} < set(legible_words(figure))


def test_a_wrong_kind_gets_the_nearest_name(fit):
    with pytest.raises(padjax.InputError, match=r"no plot 'ballance'\. Did you mean 'balance'"):
        fit.plot("ballance")
    with pytest.raises(padjax.InputError, match="no plot"):
        fit.plot(["balance", "weights"])
    assert plt.get_fignums() == []
