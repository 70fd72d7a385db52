"""The coverage of average predictions and marginal means, at 400 rows. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
import samples

pytestmark = pytest.mark.study

REPLICATES = 600
EFFECTS = {"a": 0.0, "b": 0.3, "c": -0.2}


def design():
    """The same unbalanced rows in every replicate, with their predictor."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400), "g": rng.choice(list("abc"), 400, p=[0.5, 0.3, 0.2])})
    frame["h"] = np.where(rng.random(400) < np.where(frame["g"] == "a", 0.8, 0.4), "u", "v")
    return frame.assign(eta=0.5 + 0.4 * frame["x"] + frame["g"].map(EFFECTS) + 0.3 * (frame["h"] == "v"))


def covers(table, truth):
    lower, upper = table.to_numpy()[:, 2:4].T
    return (lower < truth) & (truth < upper)


@pytest.mark.parametrize("family", samples.KERNELS, ids=lambda family: family[0])
def test_intervals_cover(family):
    frame, effects = design(), np.array(list(EFFECTS.values()))
    rng, cells = np.random.default_rng(1), 0.5 + 0.4 * frame["x"].mean() + effects + 0.15

    def true_means(eta):
        return np.array([samples.response(np.random.default_rng(2), *family, np.full(400_000, x)).mean() for x in eta])

    knots = np.linspace(frame["eta"].min(), frame["eta"].max(), 60)
    averages = pd.Series(np.interp(frame["eta"], knots, true_means(knots))).groupby(frame["g"]).mean().to_numpy()
    means, found = true_means(cells), {"averages": [], "means": [], "Tukey": []}
    for _ in range(REPLICATES):
        rows = frame.assign(y=samples.response(rng, *family, frame["eta"].to_numpy()))
        fit = samples.fit(samples.model(*family, "y ~ g + h + x", rows))
        found["averages"].append(covers(fit.get_prediction(average=True, by="g").summary_frame(), averages))
        found["means"].append(covers(fit.marginal_means("g", which="mean").summary_frame(), means))
        found["Tukey"].append(covers(fit.marginal_means("g").pairwise(), effects[[1, 2, 2]] - effects[[0, 0, 1]]).all())
    shares = {name: float(np.mean(x)) for name, x in found.items()}
    print(family[0], shares)
    assert all(0.93 <= share <= 0.97 for share in shares.values())
