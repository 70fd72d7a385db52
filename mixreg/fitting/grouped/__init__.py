"""The likelihood of grouped rows, with their random effects integrated out. `fitting/effects.py` has the model.

`quadrature` integrates one scalar effect, on the nodes that `rules` chooses. `laplace` approximates any other
structure, with the linear algebra in `blocked`, and `trust` judges how well. `fitted` holds what a fit has learnt of
each level's effects.
"""
