"""Measured convergence beside the theorem's."""

from ._convergence import convergence_study

__all__ = ["convergence_study"]
