"""Every report lists a variable's levels in one order."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import mixreg

# Some factors here enter only as the `by` of a smooth, so that no other term can give them their order.
pytestmark = pytest.mark.filterwarnings("ignore:Each curve of s")

#: For each kind of column: the term, its levels in their order, and the column's type.
KINDS = {
    "text": ("f", ["a", "b", "c"], "str"),
    "stated": ("C(f, levels=['c', 'b', 'a'])", ["c", "b", "a"], object),
    "stated, in a product": ("x:C(f, levels=['c', 'a', 'b'])", ["c", "a", "b"], object),
    "stated numbers": ("C(f, levels=[10, 2, 5])", [10, 2, 5], int),
    "stated over a categorical": ("C(f, levels=['b', 'c', 'a'])", ["b", "c", "a"], "category"),
    "stated in a smooth": ("s(x, k=3, by=C(f, levels=['c', 'b', 'a']))", ["c", "b", "a"], object),
    "categorical": ("f", ["low", "mid", "high"], pd.CategoricalDtype(["low", "unused", "mid", "high"])),
    "mixed": ("C(f)", [1, 2, "3+"], object),
    "numbers": ("C(f)", [2, 5, 10], int),
    "numbers in a smooth": ("s(x, k=3, by=C(f))", [2, 5, 10], int),
    "booleans": ("f", [False, True], bool),
}
STATED = "C(f, levels=['c', 'b', 'a'])"


def sample(levels, dtype=object, count=240):
    """The last level comes first in the rows."""
    rng = np.random.default_rng(1)
    codes = (len(levels) - 1 + np.arange(count)) % len(levels)
    x = rng.normal(size=count)
    y = np.exp(0.3 * x + 0.4 * codes) * rng.gamma(8, 1 / 8, count) / rng.gamma(8, 1 / 7, count)
    return pd.DataFrame({"y": y, "x": x, "f": pd.Series([levels[k] for k in codes], dtype=object).astype(dtype)})


def fitted(formula, frame, **options):
    return mixreg.GeGaModel.from_formula(formula, frame, **options).fit()


def plotted_levels(fit):
    figure = fit.plot_effect("f")
    plt.close(figure)
    return [label.get_text() for label in figure.axes[0].get_xticklabels()]


@pytest.mark.parametrize("kind", KINDS)
def test_all_reports_list_the_levels_in_one_order(engine, kind):
    term, levels, dtype = KINDS[kind]
    frame = sample(levels, dtype)
    fit = fitted(f"y ~ x + {term}", frame)
    contrasts = [name for name in fit.get_margeff(by="variable").names if name != "x"]
    assert contrasts == [f"f[{level} - {levels[0]}]" for level in levels[1:]]
    assert fit.marginal_means("f").summary_frame().index.tolist() == levels
    assert plotted_levels(fit) == [str(level) for level in levels]
    assert fit.calibration("f").index.tolist() == levels
    assert fit.calibration("f", data=frame[::-1]).index.tolist() == levels
    assert fit.get_prediction(average=True, by="f").row_labels.tolist() == levels


@pytest.mark.parametrize("kind", ["stated", "stated, in a product", "mixed", "numbers in a smooth"])
def test_each_level_has_its_own_numbers(kind):
    term, levels, dtype = KINDS[kind]
    frame = sample(levels, dtype)
    fit = fitted(f"y ~ x + {term}", frame)
    means = np.array([fit.predict(frame.assign(f=level)).mean() for level in levels])
    effects = fit.get_margeff(by="variable").summary_frame()["dy/dx"].drop("x")
    assert_allclose(effects, means[1:] - means[0], rtol=1e-9)
    rows = [frame["f"] == level for level in levels]
    assert_allclose(fit.calibration("f")["observed"], [frame["y"][own].sum() for own in rows])
    assert_allclose(fit.get_prediction(average=True, by="f").predicted, [fit.predict()[own].mean() for own in rows])


@pytest.mark.parametrize(
    ("formula", "submodels"), [(f"y ~ {STATED} + s(x, k=3, by=f)", None), ("y ~ s(x, k=3, by=f)", {"lam": STATED})]
)
def test_the_curves_of_a_smooth_follow_the_formulas_order(engine, formula, submodels):
    model = mixreg.GeGaModel.from_formula(formula, sample(["a", "b", "c"]), submodels=submodels)
    lines = [name for name in model.exog_names if name.endswith("[line]")]
    assert lines == [f"s(x):f[{level}][line]" for level in "cba"]


def test_a_grouping_follows_the_formulas_order():
    frame = sample(["a", "b", "c"]).assign(g=np.arange(240) // 60)
    model = mixreg.GeGaModel.from_formula(f"y ~ {STATED} + (1 | f:g)", frame)
    assert model.fit().random_effects["f:g"].index.tolist() == [(f, g) for f in "cba" for g in range(4)]


def test_a_grouping_follows_its_own_stated_order():
    (effects,) = fitted(f"y ~ x + (1 | {STATED})", sample(["a", "b", "c"])).random_effects.values()
    assert effects.index.tolist() == ["c", "b", "a"]


@pytest.mark.slow
def test_bayesian_random_intercepts_are_in_the_order_of_a_grouping():
    frame = sample([1, 2, "3+"])
    model = mixreg.SkewTModel.from_formula("y ~ x", frame)
    posterior = model.fit_vmp(random_intercepts="f", draws=200, rng=0)
    assert posterior.random_effects["f"].index.tolist() == [1, 2, "3+"]


def test_averages_by_two_columns_go_by_each_ones_order():
    frame = sample(["a", "b", "c"]).assign(m=[1, "3+"] * 120)
    found = fitted(f"y ~ x + {STATED}", frame).get_prediction(average=True, by=["f", "m"])
    assert found.row_labels.tolist() == [(f, m) for f in "cba" for m in (1, "3+")]


def test_labels_outside_the_formula_go_numbers_first_and_missing_last():
    labels = pd.Series(["many", 3, None, 2.5, 1] * 48, dtype=object)
    table = fitted("y ~ x", sample(["a"])).calibration(labels)
    assert table.index[:4].tolist() == [1, 2.5, 3, "many"]
    assert pd.isna(table.index[4])
    assert table["nobs"].tolist() == [48] * 5


def test_the_curves_of_a_dask_frame_follow_the_formulas_order():
    frame = pytest.importorskip("dask.dataframe").from_pandas(sample(["a", "b", "c"]), npartitions=2)
    model = mixreg.GeGaModel.from_formula(f"y ~ {STATED} + s(x, k=3, by=f)", frame)
    assert [name for name in model.exog_names if "line" in name] == [f"s(x):f[{level}][line]" for level in "cba"]
