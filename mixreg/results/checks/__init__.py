"""How well a fit suits its rows: residuals, influence, latent scales and calibration."""
