"""Points under a true nested uniform scramble."""

from ._owen_faure import OwenFaure
from ._owen_scramble import owen_scramble
from ._owen_sobol import OwenSobol

__all__ = ["OwenFaure", "OwenSobol", "owen_scramble"]
