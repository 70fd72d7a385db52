"""From the caller's frames, formulas and arrays to checked, private rows. Start at `specification.specify`.

frames       columns, labels and missing rows
formulas     text to terms: our syntax, expressions, and the two engines
designs      terms to columns: factors, smooths and groupings
datasets     a model's own rows, and the checks of them
other_rows   new rows, and rows at chosen values

The words that this package uses:

- An *expression* is one piece of code in a formula, such as ``x``, ``C(g)`` or ``np.log(t)``.
- A *recipe* is a one-sided formula with all that it needs to build the design of any rows. It is *read* from the text,
  then *tried*, which runs each expression to see how it behaves, and then *learnt*, which settles its levels and
  transforms on the fit's rows.
- A *side array*, or *side*, has one value a row and is neither the response nor a covariate: an offset, an exposure,
  weights, censoring, or a bound of truncation. `sides.SIDES` lists them.
- A *gap* is a missing value, and a *complete* row has none.
- A *skeleton* is a few rows that show every level of every factor.
- A *coded* design keeps its factors as codes, and not as columns of 0 and 1.
- An *aliased* column is a linear combination of those before it.
- A *grouping* is the factor after the bar of a random effect, and its *members* are each row's level of it.
"""
