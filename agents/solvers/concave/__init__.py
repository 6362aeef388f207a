"""`sca` for a reward that is concave in the users' rates."""

from .solve import sca_myopic
from .utility import ConcaveUtility

__all__ = ["ConcaveUtility", "sca_myopic"]
