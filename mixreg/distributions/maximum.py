"""Maximum likelihood for one sample, behind the `fit` of scipy.stats.

scipy lets any parameter be fixed, and frees the ends of the support, which no regression model does. So this search
is its own. It climbs from several starts, in coordinates that have no bounds and no unit of measurement.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..exceptions import check_keywords, handful, warn
from ..special.types import Array, Value
from .faces import Continuous, Discrete
from .supports import Support

#: Parameters by name: the shapes, "loc" and "scale".
Values = dict[str, float]

_REACH = 35.0  # how far a coordinate may run towards a limit of the family
_GAIN = 1e-7  # of log-likelihood, below which a climb has ended
_LONG_SHOT = 10.0  # how far in log-likelihood a long shot may start below the best other start


class Start(NamedTuple):
    """Shapes from which to climb. A law on the whole line may propose a location and scale too."""

    shapes: tuple[float, ...]
    loc: float = 0.0
    scale: float = 1.0
    #: Whether it aims at a rare kind of maximum, and so is worth a climb only if it already fits about as well.
    is_long_shot: bool = False


def spread_of(y: Array) -> float:
    """Roughly the standard deviation of the bulk."""
    return float(stats.iqr(y) / 1.35 or np.mean(np.abs(y - np.median(y))))


class Fittable(Continuous):
    """A distribution whose `fit` finds the maximum. A subclass gives `starts`."""

    def starts(self, y: Array) -> list[Start]:
        """Rough estimates, from values inside the support."""
        raise NotImplementedError

    def _fitstart(self, data: Array | stats.CensoredData, args: object = None) -> tuple[float, ...]:
        with np.errstate(all="ignore"):
            return tuple(_Search(self, data, {}).starts({})[0].values())

    def fit(self, data: Array | stats.CensoredData, *args: float, **kwds: Value) -> tuple[float, ...]:
        """The maximum likelihood estimates of the shapes, `loc` and `scale`.

        The arguments are those of `scipy.stats.rv_continuous.fit`, to which `optimizer` or ``method="mm"`` hands
        the job. Where the free shapes can stand in for `scale`, it stays at 1.
        """
        if "optimizer" in kwds or kwds.get("method", "mle").lower() != "mle":
            return super().fit(data, *args, **kwds)
        names = [domain.name for domain in self.domains]
        fixed = _fixed_values(names, ["loc", "scale"], kwds, others=["loc", "scale", "method"])
        guess = _guesses(names, args) | {key: kwds[key] for key in ("loc", "scale") if kwds.get(key) is not None}
        return tuple(_Search(self, data, fixed).best(guess).values())


class FittableAmounts(Fittable):
    """A distribution with a mass at 0."""

    def __init__(self, **options: object) -> None:
        # scipy gives no probability to the end of a continuous support, so that is put just below the mass.
        super().__init__(**{"a": np.nextafter(0.0, -1.0), **options})

    def fit(self, data: Array | stats.CensoredData, *args: float, **kwds: Value) -> tuple[float, ...]:
        """The maximum likelihood estimates of the shapes; then `loc` and `scale`, which are 0 and 1.

        Shapes are guessed and fixed as in `scipy.stats.rv_continuous.fit`. For rounded or censored amounts, use
        `TweedieModel`.
        """
        if isinstance(data, stats.CensoredData) or kwds.get("floc", 0) != 0 or kwds.get("fscale", 1) != 1:
            raise ValueError("This fit takes plain amounts, whose mass is at 0. For anything else, use TweedieModel.")
        return super().fit(data, *args, **(kwds | {"floc": 0.0, "fscale": 1.0}))


class FittableCounts(Discrete):
    """A distribution of counts with a `fit`, which scipy's own lack. A subclass gives `starts`."""

    def starts(self, y: Array) -> list[Start]:
        """Rough estimates, from counts."""
        raise NotImplementedError

    def fit(self, data: Array, *args: float, **kwds: float) -> tuple[float, ...]:
        """The maximum likelihood estimates of the shapes, then `loc`, which is 0 unless `floc` is given.

        Shapes are guessed and fixed as in `scipy.stats.rv_continuous.fit`.
        """
        if isinstance(data, stats.CensoredData):
            raise TypeError("This fit takes plain counts. For censored ones, use MixedPoissonModel with censoring=.")
        names = [domain.name for domain in self.domains]
        fixed = {"loc": 0.0, "scale": 1.0} | _fixed_values(names, ["loc"], kwds, others=[])
        return tuple(_Search(self, data, fixed).best(_guesses(names, args)).values())[:-1]


def _guesses(names: list[str], args: tuple[float, ...]) -> Values:
    if len(args) > len(names):
        raise TypeError(f"fit takes at most {len(names)} guesses, for {', '.join(names)}.")
    return dict(zip(names, args, strict=False))


def _fixed_values(names: list[str], places: list[str], keywords: dict[str, Value], others: list[str]) -> Values:
    """The shapes and `places` that are fixed, under any of scipy's spellings. `others` are allowed too."""
    meanings = {key: name for k, name in enumerate(names) for key in (f"f{k}", f"f{name}", f"fix_{name}")}
    meanings |= {f"f{name}": name for name in places}
    check_keywords("The distribution's fit", keywords, [*meanings, *others])
    given = [(meanings[key], float(value)) for key, value in keywords.items() if key in meanings and value is not None]
    if len(dict(given)) < len(given):
        raise ValueError("A parameter is fixed twice, under two of its names. Give it once.")
    if len(given) == len(names) + len(places):
        raise ValueError("All parameters are fixed, so there is nothing to estimate.")
    return dict(given)


class _Search:
    """The likelihood of one sample, with some parameters fixed."""

    def __init__(self, family: Fittable | FittableCounts, data: Array | stats.CensoredData, fixed: Values) -> None:
        self.family, self.data, self.fixed = family, data, fixed
        self.domains = {domain.name: domain for domain in family.domains}
        self.censored = data if isinstance(data, stats.CensoredData) else None
        self.y = np.asarray(data if self.censored is None else self.censored._uncensor(), dtype=float).ravel()
        #: The end of the support, which lies just below 0 if there is a mass at 0.
        self._start = family.a if isinstance(family, FittableAmounts) else 0.0
        self._check()
        self._check_support()
        self.spread = spread_of(self.y)
        self.distinct, self.repeats = np.unique(self.y, return_counts=True)
        # Shapes that carry the unit of y leave nothing for the scale to do, unless one of them is held off 0.
        with_unit = [name for name, domain in self.domains.items() if domain.power]
        self.anchors = [name for name in with_unit if fixed.get(name)]
        idle = {"scale"} if with_unit and not self.anchors else set()
        self.free = [name for name in (*self.domains, "loc", "scale") if name not in fixed.keys() | idle]

    def _check(self) -> None:
        y, fixed = self.y, self.fixed
        if not np.isfinite(y).all():
            raise ValueError("The data contain non-finite values. Drop them first.")
        if not y.size or y.min() == y.max():
            raise ValueError("A fit needs at least two different values.")
        for name, value in fixed.items():
            if name in self.domains:
                valid = bool(self.domains[name].holds(np.array(value)))
            else:
                valid = name == "loc" or value > 0
            if not (valid and np.isfinite(value)):
                raise ValueError(f"{name} cannot be fixed at {value}, which is outside its range.")

    def _check_support(self) -> None:
        y, support = self.y, self.family.lives_on
        loc, scale = self.fixed.get("loc"), self.fixed.get("scale", np.inf)
        if support is Support.REAL:
            return
        if loc is None:
            if support is Support.UNIT and np.ptp(y) >= scale:
                raise ValueError(f"The data span {np.ptp(y)}, so fscale must be larger than that.")
        elif support.is_discrete:
            if (outside := y[(y < loc) | ((y - loc) % 1 != 0)]).size:
                raise ValueError(f"The data must be whole numbers from {loc:g} up, unlike {handful(outside.tolist())}.")
        else:
            high = loc + scale * support.bounds[1]
            if (outside := y[(y <= loc + self._start) | (y >= high)]).size:
                raise ValueError(
                    f"The data must lie strictly between {loc} and {high}, unlike {handful(outside.tolist())}. "
                    "Change floc or fscale, or use a model class with point masses."
                )

    def _frames(self) -> list[tuple[float, float]]:
        """Pairs of loc and scale that put the data inside the support."""
        y, support, scale = self.y, self.family.lives_on, self.fixed.get("scale", 1.0)
        if support in (Support.REAL, Support.COUNT):
            return [(self.fixed.get("loc", 0.0), scale)]
        gap = (scale - np.ptp(y)) / 2 if support is Support.UNIT and "scale" in self.fixed else 0.2 * self.spread
        locs = [self.fixed["loc"]] if "loc" in self.fixed else [0.0, y.min() - gap]
        frames = [(loc, scale) for loc in locs]
        if support is Support.UNIT and "scale" not in self.fixed:
            frames += [(loc, y.max() + gap - loc) for loc in locs]
        return [
            (loc, scale)
            for loc, scale in frames
            if y.min() > loc + self._start and y.max() - loc < scale * support.bounds[1]
        ]

    def starts(self, guess: Values) -> list[Values]:
        """The family's proposals, made to agree with what is fixed, and the caller's guess."""
        found: list[Values] = []
        long_shots: list[Values] = []
        for loc, scale in self._frames():
            for start in self.family.starts((self.y - loc) / scale):
                values = dict(zip(self.domains, start.shapes, strict=True))
                values |= {"loc": loc + scale * start.loc, "scale": scale * start.scale}
                (long_shots if start.is_long_shot else found).append(self._anchored(values) | self.fixed)
        found += [one for one in long_shots if self._loss(one) < min(map(self._loss, found)) + _LONG_SHOT]
        if guess:
            found.append(self._rescaled(found[0], guess.get("scale", found[0]["scale"])) | guess | self.fixed)
        return found

    def _anchored(self, values: Values) -> Values:
        """The same law, at the scale that brings a fixed shape to its value."""
        if not self.anchors or "scale" in self.fixed:
            return values
        name = self.anchors[-1]
        ratio = abs((values[name] or 0.1 * self.spread) / self.fixed[name])
        return self._rescaled(values, values["scale"] * ratio ** (1 / self.domains[name].power))

    def _rescaled(self, values: Values, scale: float) -> Values:
        ratio = values["scale"] / scale
        return values | {name: values[name] * ratio**one.power for name, one in self.domains.items()} | {"scale": scale}

    def _moved(self, start: Values, steps: Array) -> Values:
        """The parameters at these coordinates, which are 0 at `start`."""
        step = dict(zip(self.free, np.clip(steps, -_REACH, _REACH), strict=True))
        values = self._rescaled(start, start["scale"] * np.exp(step.get("scale", 0.0)))
        for name in step.keys() & self.domains.keys():
            domain, value = self.domains[name], values[name]
            if domain.high - domain.low == 1:
                values[name] = domain.low + special.expit(special.logit(value - domain.low) + step[name])
            elif domain.low > -np.inf:
                values[name] = domain.low + (value - domain.low) * np.exp(step[name])
            else:
                unit = (self.spread / values["scale"]) ** domain.power
                values[name] = unit * np.sinh(np.arcsinh(value / unit) + step[name])
        if "loc" in step and self.family.lives_on is Support.REAL:
            # The drift moves the bulk, so the location gives way to it.
            before, after = (self._bulk(one) for one in (start, values | self.fixed))
            values["loc"] += self.spread * np.sinh(step["loc"]) + before - after
        elif "loc" in step:
            values["loc"] -= (self.distinct[0] - start["loc"]) * np.expm1(step["loc"])
        return values | self.fixed

    def _bulk(self, values: Values) -> float:
        return values["scale"] * self.family.law(*(np.float64(values[name]) for name in self.domains)).locate()[0]

    def _loss(self, values: Values) -> float:
        """Minus the log-likelihood; infinite wherever that is not finite."""
        *shapes, loc, scale = parameters = np.array(list(values.values()))
        if not (self.family._argcheck(*shapes) and scale > 0 and np.isfinite(loc)):
            return np.inf
        if self.censored is not None:
            return self.family._penalized_nnlf(parameters, self.censored)
        loss = self.repeats @ (np.log(scale) - self.family._log_density((self.distinct - loc) / scale, *shapes))
        return loss if np.isfinite(loss) else np.inf

    def _climb(self, start: Values, method: Callable[[Callable[[Array], float], int], Array]) -> Values:
        level = self._loss(start)

        def change_in_loss(steps: Array) -> float:
            return self._loss(self._moved(start, steps)) - level

        end = self._moved(start, method(change_in_loss, len(self.free)))
        return end if self._loss(end) < level else start

    def _is_spike(self, values: Values) -> bool:
        """Whether the density has closed in on a value at the location, or at an end of the support that is free."""
        *shapes, loc, scale = values.values()
        support = self.family.lives_on
        z, unit = (self.distinct - loc) / scale, self.spread / scale
        tips = []
        if support is Support.REAL or "loc" in self.free:
            tips.append(0.0)
        if support is Support.UNIT and ("loc" in self.free or "scale" in self.free):
            tips.append(1.0)
        for tip in tips:
            nearest = z[np.argmin(np.abs(z - tip))]
            on, *beside = self.family._log_density(nearest + unit * np.array([0, -1e-5, 1e-5]), *shapes)
            if abs(nearest - tip) < 1e-7 * unit and on > max(beside) + 1:
                return True
        return False

    def _with_end_held(self, start: Values) -> Values:
        """A start whose support begins at 0, improved without moving that end, so that freeing it cannot lose."""
        return self._climb_in_place(start) if self.family.lives_on is not Support.REAL and start["loc"] == 0 else start

    def _climb_in_place(self, start: Values) -> Values:
        """Climb without moving a free location, which may stand on a cusp or against an end of the support."""
        if "loc" not in self.free:
            return start
        held = _Search(self.family, self.data, self.fixed | {"loc": start["loc"]})
        return held._climb(start, _quasi_newton) if held.free else start

    def best(self, guess: Values) -> Values:
        """The highest maximum that is not a spike, if there is one as high as every start."""
        with np.errstate(all="ignore"):
            starts = [self._with_end_held(start) for start in self.starts(guess) if self._loss(start) < np.inf]
            if not starts:
                raise ValueError(f"No law with {self.fixed} gives the data a finite likelihood. Fix fewer parameters.")
            if not self.free:
                return starts[0]
            ends = sorted((self._climb(start, _quasi_newton) for start in starts), key=self._loss)
            spikes = []
            for end in ends:
                polished, settled = self._polished(end)
                if self._is_spike(polished):
                    spikes.append(polished)
                    continue
                if self._loss(polished) > min(map(self._loss, starts)):
                    continue
                if not settled:
                    warn("The likelihood was still rising when the fit stopped. Fix a parameter.", RuntimeWarning)
                return polished
        warn(
            "The likelihood has no maximum: the density becomes infinite at a data point, and these estimates lie "
            "on that spike. Fix the location away from the data with floc, or choose another law.",
            RuntimeWarning,
        )
        return spikes[0]

    def _polished(self, values: Values) -> tuple[Values, bool]:
        """Climb by each method in turn, and say whether that came to rest."""
        for _ in range(12):
            if self._is_spike(values):
                return values, True
            before = self._loss(values)
            values = self._climb_in_place(values)
            values = self._climb(values, _simplex)
            values = self._climb(values, _quasi_newton)
            if before - self._loss(values) < 1e-4:
                return values, True
        return values, False


def _quasi_newton(loss: Callable[[Array], float], size: int) -> Array:
    """The minimum of a smooth loss, from 0."""
    options = {"gtol": 1e-5, "maxiter": 80}
    return optimize.minimize(loss, np.zeros(size), method="BFGS", jac="3-point", options=options).x


def _simplex(loss: Callable[[Array], float], size: int) -> Array:
    """The minimum near 0, of a loss that may have cusps, and be infinite in places."""
    corners = np.vstack([np.zeros(size), 0.05 * np.eye(size)])
    options = {"initial_simplex": corners, "xatol": np.inf, "fatol": _GAIN, "maxfev": 100 * size}
    return optimize.minimize(loss, corners[0], method="Nelder-Mead", options=options).x
