"""From a problem to its estimate. Each folder imports only those below it.

regularized  the lasso, ridge and elastic net, and their path
balance      fits whose mean adds up to the observed total
estimates    the choice of method; and from the best run to an estimate, with its covariance and limits
search       where to start: simpler problems, limits, restarts and smoothing parameters
solvers      one run from one start: Newton's method on Louis's information, with the EM step to fall back on
objectives   what a run maximises: the plain likelihood, or its integral by quadrature or Laplace's approximation
sweeps       one pass over the rows, which gives the log-likelihood, its score and its Hessian
problems     a family with its rows, link, constraints and priors

A point of a problem is `theta`: the coefficients of every predictor, in coordinates that make each design orthonormal.
The *level* of a predictor is its mean over the rows, which the intercept moves. A coordinate is *unitless* if a step
of 1 in it is large whatever the data's units, as under a log or logit link.
"""
