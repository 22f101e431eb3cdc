"""Robust location, scale and scatter."""
