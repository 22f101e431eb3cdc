"""The plots. `steadfit.plots` exports them, and the report draws the same ones."""
