"""Damped modes with error bars: Koopman eigenvalues, refined to maximum likelihood."""

from .fitting import fit_spectrum
from .result import Mode, Spectrum

__all__ = ["Mode", "Spectrum", "fit_spectrum"]
