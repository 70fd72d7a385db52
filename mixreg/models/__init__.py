"""The statsmodels classes: inputs, formulas, models, results and summaries."""
