"""A stopping criterion calibrated to He's rate."""

from ._cub_qmc_singular import CubQMCSingular

__all__ = ["CubQMCSingular"]
