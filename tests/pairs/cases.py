"""A case is a model with no feature, one, or two. It makes its own data and its own fit."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pairs.features import FEATURES, Feature
from pairs.models import MODELS, Model
from scipy import stats

ROWS, GROUPS = 240, 12
#: The columns that are in the response's unit.
MEASURED = ["y", "threshold", "lower", "upper"]


def _rows(seed):
    """Every column that any feature reads.

    The uniforms are frac(i √p + shift), for primes p. They are far more even than random ones, so that a small sample
    has its maximum near the truth, and seldom at a limit of the family.
    """
    rng = np.random.default_rng(seed)
    names = ["u1", "u2", "u3", "x", "z", "v", "w", "u_level", "u_mass", "u_window", "u_limit"]
    steps = np.sqrt([2, 3, 7, 5, 11, 13, 19, 23, 29, 31, 43])
    rows = pd.DataFrame((np.arange(ROWS)[:, None] * steps + rng.random(len(names))) % 1, columns=names)
    group = np.arange(ROWS) * GROUPS // ROWS
    scores = stats.norm.ppf((np.arange(GROUPS) + 0.5) / GROUPS)
    rows = rows.assign(
        x=rows.x - 0.5,
        w=2 * rows.w - 1,
        f=np.array(["a", "b", "c"])[(3 * rows.u_level).astype(int)],
        g=[f"g{number:02}" for number in group],
        b0=0.35 * scores[group],
        b1=0.35 * scores[(5 * group + 3) % GROUPS],
        b2=0.9 * scores[(7 * group + 1) % GROUPS],
        b3=0.9 * scores[(5 * group + 8) % GROUPS],
        t=np.arange(ROWS) % (ROWS // GROUPS) // 4,
        site=rng.integers(60, size=ROWS),
        copies=rng.choice([1, 2, 3], ROWS, p=[0.8, 0.15, 0.05]),
        averaged=rng.integers(1, 4, ROWS),
        stands_for=rng.choice([2, 3], ROWS),
        known=rng.uniform(-0.3, 0.3, ROWS),
        years=rng.uniform(0.7, 1.4, ROWS),
        n=rng.integers(15, 26, ROWS),
        spread=rng.uniform(-0.2, 0.2, ROWS),
    )
    rows["b4"] = 0.8 * rows.b0 + 0.4 * np.sin(rows.t + 2.4 * group)
    return rows.iloc[rng.permutation(ROWS)]  # so that a row's label is not its place


def _spoil(frame):
    """Reverse every column in place, and then rename them all."""
    for k in range(frame.shape[1]):
        frame.iloc[:, k] = frame.iloc[::-1, k].to_numpy().copy()
    frame.columns = [f"{name}?" for name in frame]


def _words(features):
    return {word for feature in features for word in [feature.name, *feature.kinds.split()]}


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    features: tuple[Feature, ...]
    frame: pd.DataFrame | None = None
    #: A few rows to predict for.
    new: pd.DataFrame | None = None

    def __str__(self):
        return "-".join([self.model.name, *(self.names or ["plain"])])

    @property
    def names(self):
        return [feature.name for feature in self.features]

    def has(self, *names):
        """Whether it has any of these features. "averages" are var_weights whose mean is taken from a GLM."""
        assert set(names) <= _words(FEATURES) | {"averages"}, names
        words = _words(self.features)
        if "var_weights" in words and self.model.name == "gega" and not words & {"censoring", "truncation"}:
            words.add("averages")
        return not words.isdisjoint(names)

    def without(self, *names):
        return replace(self, features=tuple(feature for feature in self.features if feature.name not in names))

    @property
    def link(self):
        return self.model.other_link if self.has("link") else self.model.link

    @property
    def is_discrete(self):
        return "discrete" in self.model.kinds.split()

    @property
    def is_amount(self):
        return "amount" in self.model.kinds.split()

    def with_data(self, seed, precision=1):
        """`precision` multiplies the shape of every row."""
        rows = _rows(seed)
        if self.has("grouped"):  # clusters and sampling weights then go by whole groups
            rows = rows.assign(site=rows.g, stands_for=rows.groupby("g").stands_for.transform("first"))
        predictor = self.link(self.model.centre) + 0.5 * rows.x + rows.f.map({"a": 0.0, "b": 0.2, "c": -0.15})
        predictor += sum(feature.shift(rows) for feature in self.features)
        rows = rows.assign(times=precision * np.exp(sum(feature.shape_shift(rows) for feature in self.features)))
        rows = self.model.draw(rows.assign(mu=self.link.inverse(predictor.to_numpy(float))))
        rows = rows.assign(threshold=np.quantile(rows.y, 0.2 + 0.6 * rows.z, method="lower"))
        for feature in self.features:
            rows = feature.observe(rows)
        return replace(self, frame=rows, new=rows.iloc[5:9])

    def edited(self, edit, new=True):
        """The case with `edit` made to its own rows, and perhaps to the new ones."""
        return replace(self, frame=edit(self.frame), new=edit(self.new) if new else self.new)

    def formula(self, fixed="x + f"):
        return " + ".join([f"y ~ {fixed}", *(feature.term for feature in self.features if feature.term)])

    def unfitted(self, fixed="x + f"):
        data, keywords, submodels = self.frame, dict(self.model.keywords), {}
        for feature in self.features:
            data = feature.source(data)
            keywords |= feature.keywords
            submodels |= {self.model.shape if key == "shape" else key: x for key, x in feature.submodels.items()}
        if submodels:
            keywords["submodels"] = submodels
        if self.has("link"):
            keywords["link"] = self.link
        return self.model.cls.from_formula(self.formula(fixed), data, **keywords)

    def fit(self, fixed="x + f"):
        """Its frame is spoilt afterwards, so every answer shows that nothing a caller does to that changes a fit."""
        lent = replace(self, frame=self.frame.copy())
        fit = lent.unfitted(fixed).fit(**{key: x for one in self.features for key, x in one.fit_keywords.items()})
        _spoil(lent.frame)
        for feature in self.features:
            fit = feature.afterwards(fit)
        return fit


def _go_together(first, second):
    return set(first.slot.split()).isdisjoint(second.slot.split())


_CHOICES = [(), *zip(FEATURES), *(pair for pair in itertools.combinations(FEATURES, 2) if _go_together(*pair))]
CASES = [Case(model, features) for model in MODELS for features in _CHOICES]
