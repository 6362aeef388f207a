"""Shannon's rate."""

import math
from typing import Any

import numpy as np

BITS_PER_NAT = 1 / math.log(2)


def shannon_rate(sinr: Any) -> Any:
    """In bit/s/Hz of one subcarrier, for a NumPy array or a PyTorch tensor."""
    return (sinr.log1p() if hasattr(sinr, "log1p") else np.log1p(sinr)) * BITS_PER_NAT
