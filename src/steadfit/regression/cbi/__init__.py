"""Cluster-based bounded influence regression."""

from steadfit.regression.cbi.method import CBI, solve_cbi
from steadfit.regression.cbi.records import Activation, CBIDetails, ClusterPhase

__all__ = ["CBI", "Activation", "CBIDetails", "ClusterPhase", "solve_cbi"]
