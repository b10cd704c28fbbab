"""Hamiltonian parameters from a trace: read from the spectrum, then refined on the master equation."""

from .calls import rank_models, read_parameters, recover
from .result import Estimate, Ranking, Recovery

__all__ = ["Estimate", "Ranking", "Recovery", "rank_models", "read_parameters", "recover"]
