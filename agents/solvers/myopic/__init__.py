"""`sca` for a reward that is concave in the users' rates."""

from .solve import sca_myopic
from .worth import Worth

__all__ = ["Worth", "sca_myopic"]
