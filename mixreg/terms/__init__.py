"""The numbers of a formula's terms: the bases of curves, and the priors of their coefficients."""
