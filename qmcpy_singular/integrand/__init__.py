"""Integrands of the form g times an indicator, and tools that take them apart."""

from ._asian.options import (
    AsianBasket,
    AsianDelta,
    AsianGamma,
    AsianGreeks,
    AsianPrice,
    AsianRho,
    AsianTheta,
    AsianVega,
)
from ._derivatives.derivatives import Derivatives
from ._epsilon_truncated import EpsilonTruncated
from ._growth import estimate_growth
from ._singular import SingularIntegrand
from ._smoothing.smoothed import Smoothed

__all__ = [
    "AsianBasket",
    "AsianDelta",
    "AsianGamma",
    "AsianGreeks",
    "AsianPrice",
    "AsianRho",
    "AsianTheta",
    "AsianVega",
    "Derivatives",
    "EpsilonTruncated",
    "SingularIntegrand",
    "Smoothed",
    "estimate_growth",
]
