"""With a deductible and 20% of the rows censored at a policy limit, are slopes unbiased and do intervals cover?"""

import numpy as np
import pytest
import samples

import mixreg

pytestmark = pytest.mark.study


@pytest.mark.parametrize("mixing", ["invgamma", "invgauss"])
def test_slopes(mixing):
    rows = []
    for seed in range(600 if mixing == "invgamma" else 150):
        frame = samples.simulated("gega", mixing, 800, seed).query("y > 0.3")
        frame = frame.assign(c=frame["y"] > 2.8, y=frame["y"].clip(upper=2.8))
        fit = samples.fit(
            mixreg.GeGaModel.from_formula("y ~ x", frame, mixing=mixing, censoring="c", truncation=(0.3, None))
        )
        rows.append([fit.params["x"] - 0.4, abs(fit.params["x"] - 0.4) < 1.96 * fit.bse["x"], frame["c"].mean()])
    (bias, coverage, censored), errors = np.mean(rows, axis=0), np.std(rows, axis=0) / np.sqrt(len(rows))
    print(f"bias {bias:.4f} ± {errors[0]:.4f}, coverage {coverage:.1%}, censored {censored:.1%}")
    assert abs(bias) < 3 * errors[0]
    assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(rows))
