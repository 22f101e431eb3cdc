"""Robust regression: the trend that most rows follow, and the rows that disagree."""

__version__ = "0.1.0"
