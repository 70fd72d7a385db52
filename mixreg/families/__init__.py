"""One row's likelihood as a function of its linear predictors, with starts, limits and EM updates."""
