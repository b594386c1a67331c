"""Measured convergence beside the theorem's."""

from ._convergence import ConvergenceStudy, convergence_study

__all__ = ["ConvergenceStudy", "convergence_study"]
