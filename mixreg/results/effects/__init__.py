"""What a fit says of its covariates: ratios, marginal means and marginal effects. Start at `reports.py`."""
