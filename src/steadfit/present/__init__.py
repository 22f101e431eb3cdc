"""Text, JSON, plots and the HTML report. This layer draws results and computes none."""
