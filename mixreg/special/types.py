"""Names for the kinds of number that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A float, an array or a Jet. One formula serves all three, which no union can tell a type checker.
Value: TypeAlias = Any

#: What an `rng=` argument takes: a seed, a generator, or None for fresh entropy.
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

#: What a law draws from. scipy.stats may pass NumPy's older kind.
RandomSource: TypeAlias = np.random.Generator | np.random.RandomState
