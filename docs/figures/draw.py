"""Redraws the manual's figures: python docs/figures/draw.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from mixreg import distributions

HERE = Path(__file__).parent
SHAPES = {
    "gig": ((0, 5), [(-1, 1, 2), (0.5, 1, 1), (3, 3, 1)]),
    "iga_ga": ((0, 3), [(1, 1, 3), (3, 1, 2), (10, 1, 10)]),
    "igau_ga": ((0, 3), [(1, 1, 3), (3, 1, 1), (10, 1, 10)]),
    "rigau_ga": ((0, 3), [(1, 1, 1.3), (3, 1, 2), (10, 1, 1.1)]),
    "pig": ((0, 1), [(0.5, 0.5), (0.25, 4), (0.7, 20)]),
    "nig": ((-4, 5), [(0, 1, 0.5), (1, 1, 1), (0, 1, 20)]),
    "normal_gamma": ((-4, 5), [(0, 1, 1), (1, 1, 2), (0, 1, 20)]),
    "poisson_ig": ((0, 15), [(4, 0.5), (4, 2), (4, 50)]),
    "skew_t": ((-4, 5), [(0, 2), (4, 4), (-2, 30)]),
}


def shapes() -> None:
    figure, axes = plt.subplots(3, 3, figsize=(10, 7.5), layout="constrained")
    for ax, (name, ((low, high), examples)) in zip(axes.flat, SHAPES.items(), strict=True):
        law = getattr(distributions, name)
        for example in examples:
            if hasattr(law, "pmf"):
                ax.plot(law.pmf(np.arange(high + 1), *example), ".-", label=str(example))
            else:
                x = np.linspace(low, high, 501)[1:-1]
                ax.plot(x, law.pdf(x, *example), label=str(example))
        ax.set(title=f"{name}({law.shapes})", ylim=(0, None))
        ax.legend(frameon=False, fontsize=8)
    figure.savefig(HERE / "shapes.png", dpi=85)


if __name__ == "__main__":
    shapes()
