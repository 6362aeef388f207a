"""A logarithm in plain arithmetic. A call to the C library's would keep a loop from being
vectorised."""

import math

import numpy as np

from .compiled import formula

LOG_2 = math.log(2)
MANTISSA_BITS = 52
BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@formula
def log1p(x: float) -> float:
    """log(1 + x) for finite x >= 0, to within three units in the last place.

    With 1 + x = 2^e m and m near 1, it is e log 2 + 2 artanh(z), where z = (m - 1) / (m + 1).
    The Taylor series of artanh is summed up to z^19, by Estrin's scheme.
    """
    bits = np.float64(1 + x).view(np.int64)
    exponent = (bits - BITS_OF_ROOT_HALF) >> MANTISSA_BITS
    m = np.int64(bits - (exponent << MANTISSA_BITS)).view(np.float64)
    excess = m - 1 if exponent else x  # for a small x, 1 + x has lost its last digits
    z = excess / (2 + excess)
    z2 = z * z
    z4 = z2 * z2
    z8 = z4 * z4
    low = 1 / 3 + z2 * (1 / 5) + z4 * (1 / 7 + z2 * (1 / 9))
    high = 1 / 11 + z2 * (1 / 13) + z4 * (1 / 15 + z2 * (1 / 17)) + z8 * (1 / 19)
    return float(np.int32(exponent)) * LOG_2 + 2 * (z + z * z2 * (low + z8 * high))
