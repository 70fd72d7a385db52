"""One row's likelihood as a function of its linear predictors, with starts, limits and EM updates.

Start at `base.Family`, and at `responses.Response` for the kind of data that it models.
What only some families have is in `traits.py`, and what adds to any family in `wrapper.py`.

Words used here and in `fitting`
--------------------------------
shape
    Any parameter but the mean. Each has a linear predictor of its own.
known data
    What a row's law needs that no coefficient moves, such as the number of trials.
level
    A predictor's mean over the rows. For a shape with no submodel, it is the predictor itself.
kernel, mixing law
    The law of y given a latent scale τ, and the law of τ.
limit
    A shape's predictor running to ±∞, where a simpler model remains. An `Edge` is a limit of a mixing law.
hard edge
    An end of the support that moves with the location, as in the half-t law.
spike
    A density that becomes infinite on some rows, so that the likelihood has no maximum.
nonsmooth
    Of a density: lacking a second derivative somewhere, at a cusp or a hard edge. That spoils Louis's information.
"""
