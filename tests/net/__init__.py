"""A safety net for changes to the fitting engine: thousands of seeded cases, held against a record of how each ended.

    cases, stress, real_formulas   the cases
    studies                        the four studies, and their seeds
    outcomes, passes               fit a case, and count its passes over the rows
    oracle                         the same likelihoods and a search of them, without mixreg
    record                         reads and extends `record/`
    judge                          the rules, with their exceptions in `accepted.toml`

`make net` fits every case and judges it. To look at one:

    case = studies.STUDIES["formulas"].cases(12)[3]  # the record calls it 12-3
    outcomes.model_of(case).fit().summary()
"""
