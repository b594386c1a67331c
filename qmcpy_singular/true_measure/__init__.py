"""Gaussian measures under the orthogonal transformation (OT) of Wang and Tan (2013)."""

from ._ot_brownian_motion import OTBrownianMotion, OTGeometricBrownianMotion
from ._ot_gaussian import OTGaussian

__all__ = ["OTBrownianMotion", "OTGaussian", "OTGeometricBrownianMotion"]
