"""The values of many cells' concave utilities, which `ConcaveUtility` gives by their slopes."""

from collections.abc import Sequence

import numpy as np

from ..objectives.concave import ConcaveUtility


class Utilities:
    """Each user's utility of rates (rows, B U), which are in units of `rate_unit` bit/s/Hz.

    A user's utility is logarithmic or piecewise linear. A part that no user has is skipped.
    """

    def __init__(self, of_cells: Sequence[ConcaveUtility], rate_unit: float) -> None:
        utility = ConcaveUtility(*map(np.concatenate, zip(*of_cells, strict=True)))
        is_logarithm, first_slope = utility.curvature > 0, utility.slope[:, 0]
        self._is_linear, self._slope = utility.is_linear, first_slope * rate_unit
        self._has_logarithms, self._has_pieces = is_logarithm.any(), not is_logarithm.all()

        # A logarithm is height * log(1 + curvature * rate).
        self._curvature = utility.curvature * rate_unit
        self._height = is_logarithm * first_slope / np.where(is_logarithm, utility.curvature, 1)

        # Linear pieces are the sum of fall * min(rate, end), where the slope falls by `fall` at
        # each piece's `end`. Both are (pieces, 1, B U).
        if self._has_pieces and not self._is_linear:
            fall = -np.diff(utility.slope, append=0).T * ~is_logarithm * rate_unit
            end = utility.width.cumsum(axis=1).T / rate_unit
            self._fall, self._end = fall[:, None].copy(), end[:, None].copy()

    def __call__(self, rate: np.ndarray) -> np.ndarray:
        if self._is_linear:
            return rate * self._slope
        if not self._has_pieces:
            return self._logarithms(rate)
        value = np.add.reduce(np.minimum(rate, self._end) * self._fall)
        return value + self._logarithms(rate) if self._has_logarithms else value

    def _logarithms(self, rate: np.ndarray) -> np.ndarray:
        return self._height * np.log1p(self._curvature * rate)
