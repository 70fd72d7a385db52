"""The sweep over row blocks, the one EM driver, and the search over starts and limits.

From the outside in: `methods` chooses how to fit, `search` chooses where to run from, `edges` adds a barrier if one
is needed, `driver` runs, `line_search` makes one move along the direction from `newton` or `em`, and `sweep` adds up
the rows. `diagnosis` says why a run did not end.

Words used here, besides those of `families`
--------------------------------------------
problem
    A family with its rows, link and constraints: a likelihood to maximise. A limiting problem is one at a limit.
theta
    A point of a problem: the coefficients of every predictor, in coordinates that make each design orthonormal.
place
    An index into `theta`.
sweep
    One pass over the rows, which gives the log-likelihood, its score and its Hessian.
run
    The iterations from one start, during which the likelihood never falls.
gain
    The Newton decrement g'I⁻¹g, for score g and information I: twice the rise that a Newton step should bring.
level
    Of a predictor: its mean over the rows, which the intercept moves. Of a factor or a grouping: one of its values.
unitless
    Of a coordinate: a step of 1 in it is a large one whatever the data's units, as under a log or logit link.
rough
    Of a density: it lacks a second derivative somewhere, at a cusp or a hard edge.
disjoint coordinate
    One of many that share no row, as the levels of a factor do (`arrow.py`).
disjoint shape
    A shape with no submodel and no constraint, so that one coordinate moves it.
"""
