"""Compiled loops, and the threads that run them. They know nothing of models."""
