"""Do intervals cover, and do tests hold their size, at n = 500?"""

import numpy as np
import pytest
import samples

pytestmark = pytest.mark.study
REPLICATES = 2000


@pytest.mark.parametrize(("kernel", "mixing"), [*(("gega", mixing) for mixing in samples.MIXINGS[:3]), ("pig", None)])
def test_coverage_and_size(kernel, mixing):
    rng, rows = np.random.default_rng(1), []
    options = {"mixing": mixing} if mixing else {}
    for _ in range(REPLICATES):
        design = np.c_[np.ones(500), rng.normal(size=(500, 2))]
        effect, none = (
            samples.fit(samples.MODELS[kernel](samples.response(rng, kernel, mixing, design @ beta), design, **options))
            for beta in ([0.5, 0.4, 0], [0.5, 0, 0])
        )
        lower, upper = effect.conf_int()[1]
        rows.append([lower < 0.4 < upper, effect.lr_test("x2 = 0").pvalue < 0.05, none.llr_pvalue < 0.05])
    coverage, coefficient, overall = np.mean(rows, axis=0)
    print(f"coverage {coverage:.2%}, size of lr_test {coefficient:.2%}, of llr {overall:.2%}")
    assert 0.93 <= coverage <= 0.97
    assert 0.035 <= coefficient <= 0.065
    assert 0.035 <= overall <= 0.065


@pytest.mark.parametrize("mixing", samples.MIXINGS[:3])
def test_size_of_the_mixing_test(mixing):
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(REPLICATES):
        design = np.c_[np.ones(500), rng.normal(size=500)]
        y = rng.gamma(2, np.exp(design @ [0.5, 0.4]) / 2)
        pvalues.append(samples.fit(samples.MODELS["gega"](y, design, mixing)).lr_test_mixing().pvalue)
    size = np.mean(np.array(pvalues) < 0.05)
    print(f"size {size:.2%}")
    assert 0.02 <= size <= 0.07
