"""The functions that users call, and the `Fit` that they return."""
