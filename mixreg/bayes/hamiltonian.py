"""An exact sampler for the skew-t regression: Hamiltonian Monte Carlo on the closed-form likelihood."""

import numpy as np

from ..special.types import Array
from .laplace import Laplace

_PATH = 1.7  # a quarter turn of a standard normal, and a little more
_MOST_STEPS = 30


class _Chains:
    """All the chains, which move together. The Laplace approximation gives each its mass matrix."""

    def __init__(self, laplace: Laplace, count: int, rng: np.random.Generator) -> None:
        self.laplace, self.exact, self.rng = laplace, laplace.exact, rng
        self.log_sds = laplace.log_sds + np.clip(laplace.draw_log_sds(rng, count) - laplace.log_sds, -1, 1)
        laws = map(laplace.given, self.log_sds)
        self.points = np.array([law.mean + law.root @ rng.standard_normal(law.mean.size) for law in laws])
        self.value, self.gradient = self.exact.slope(self.points)

    def _accept(self, log_ratio: Array, points: Array, value: Array, gradient: Array) -> tuple[Array, Array]:
        chance = np.where(np.isfinite(gradient).all(axis=1), np.nan_to_num(np.exp(np.minimum(log_ratio, 0))), 0.0)
        taken = self.rng.random(chance.size) < chance
        self.points[taken], self.value[taken], self.gradient[taken] = points[taken], value[taken], gradient[taken]
        return taken, chance

    def glide(self, step: float, path: float) -> float:
        """One Hamiltonian move at fixed standard deviations. Gives the mean chance of acceptance."""
        exact, rng = self.exact, self.rng
        roots = np.array([self.laplace.given(x).root for x in self.log_sds])
        precisions = exact.precisions(self.log_sds)

        def force(points: Array, gradient: Array) -> Array:
            """The gradient of the log posterior, in the coordinates that make the Laplace law standard."""
            return ((gradient - precisions * points)[:, None] @ roots)[:, 0]

        points, gradient = self.points, self.gradient
        sizes = step * rng.uniform(0.5, 1.3, (len(points), 1))  # short steps get out of narrow places
        momentum = rng.standard_normal(points.shape)
        before = self.value + exact.penalty(points, self.log_sds) - 0.5 * np.sum(momentum**2, axis=1)
        steps = min(int(np.ceil(path / step * rng.uniform(0.7, 1.5))), _MOST_STEPS)
        for _ in range(steps):  # leapfrog
            momentum += sizes / 2 * force(points, gradient)
            points = points + sizes * (roots @ momentum[..., None])[..., 0]
            value, gradient = exact.slope(points)
            momentum += sizes / 2 * force(points, gradient)
        after = value + exact.penalty(points, self.log_sds) - 0.5 * np.sum(momentum**2, axis=1)
        return float(self._accept(after - before, points, value, gradient)[1].mean())

    def rescale(self) -> None:
        """Two moves of the blocks' standard deviations, each of which mixes where the other does not."""
        self._draw_sds_given_points()
        self._propose_sds_with_points()

    def _draw_sds_given_points(self) -> None:
        """A Gibbs step, through the nested inverse-χ² form of the prior."""
        exact, rng = self.exact, self.rng
        for k, block in enumerate(exact.data.blocks):
            outer = rng.exponential(1 / (np.exp(-2 * self.log_sds[:, k]) + exact.data.penalty_scale**-2))
            rate = outer + 0.5 * np.sum(self.points[:, block] ** 2, axis=1)
            self.log_sds[:, k] = -0.5 * np.log(rng.gamma((block.stop - block.start + 1) / 2, 1 / rate))

    def _propose_sds_with_points(self) -> None:
        """Propose afresh, and carry the coefficients along to the same place in their new conditional law."""
        exact, laplace, rng = self.exact, self.laplace, self.rng
        log_sds, points = laplace.draw_log_sds(rng, len(self.points)), self.points.copy()
        log_ratio = laplace.log_sd_density(self.log_sds) - laplace.log_sd_density(log_sds)
        for i in range(len(points)):
            old, new = laplace.given(self.log_sds[i]), laplace.given(log_sds[i])
            points[i] = new.mean + new.root @ (old.inverse @ (points[i] - old.mean))
            log_ratio[i] += new.log_volume - old.log_volume
        value, gradient = exact.slope(points)
        log_ratio += value + exact.penalty(points, log_sds) - self.value - exact.penalty(self.points, self.log_sds)
        taken = self._accept(log_ratio, points, value, gradient)[0]
        self.log_sds[taken] = log_sds[taken]


def sample(laplace: Laplace, draws: int, burn: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The points and the logs of the blocks' standard deviations, each chains × draws × values."""
    chains = _Chains(laplace, count, rng)
    log_step, path = np.log(0.5), _PATH
    kept = []
    for iteration in range(burn + draws):
        chance = chains.glide(np.exp(log_step), path)
        if chains.log_sds.size:
            chains.rescale()
        if iteration < burn:
            log_step += 2 * (chance - 0.85) / (5 + iteration) ** 0.7
        kept.append((chains.points.copy(), chains.log_sds.copy()))
        if burn >= 40 and iteration + 1 in (burn // 3, 2 * burn // 3):
            # Learn from the chains: a better mass matrix, and a path as long as the shapes' real spread.
            seen = np.vstack([points for points, _ in kept[iteration // 3 :]])
            laplace.adapt(rng.permutation(seen)[: max(4, 200_000 // laplace.exact.data.y.size)], 0.8)
            expected = np.linalg.norm(laplace.given(laplace.log_sds).root[-3:], axis=1)
            path = _PATH * max(1.0, np.max(seen[:, -3:].std(axis=0) / expected))
    points, log_sds = (np.swapaxes(part, 0, 1) for part in zip(*kept[burn:], strict=True))
    return points, log_sds
