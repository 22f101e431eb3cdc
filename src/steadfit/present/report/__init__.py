"""The HTML report, and a fit's table in a notebook."""
