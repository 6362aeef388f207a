"""The channel state information (CSI) at the base station: late, and with an estimation error."""

import numpy as np

from ..parameters import Scenario
from ..problem import MAX_GAIN
from ..units import db_to_ratio
from . import Channel
from .fading import Streams, exponentials, power_of_sum, uniforms


class Csi:
    """Reports |h + e|^2 of the channel h of `report_delay_slots` ago.

    The error e is circular Gaussian, so the phase of h makes no difference, and reports can be
    made from power gains alone: from a recorded trace as well as from a model.
    """

    def __init__(self, scenario: Scenario, channel: Channel, streams: Streams) -> None:
        self._streams = streams
        self._unreported = None  # the gains whose reports are still on their way: (B, delay, N, L)
        if scenario.report_delay_slots:
            self._unreported = channel.gains(range(-scenario.report_delay_slots, 0), streams)
        self._error_gain = None  # (B, 1, 1, L)
        if scenario.report_error_db is not None:
            error_ratio = np.float32(db_to_ratio(scenario.report_error_db))
            self._error_gain = error_ratio * channel.mean_gain[:, None]

    def of(self, gains: np.ndarray) -> np.ndarray:
        """The reports that arrive during the next slots, whose true gains are (B, T, N, L)."""
        n_slots = gains.shape[1]
        if self._unreported is not None:
            history = np.concatenate([self._unreported, gains], axis=1)
            gains, self._unreported = history[:, :n_slots], history[:, n_slots:]
        if self._error_gain is None:
            return gains
        uniform = uniforms(self._streams, n_slots, (2, *gains.shape[2:]))
        error = exponentials(uniform[:, :, 0])
        error *= self._error_gain
        reports = power_of_sum(gains, error, uniform[:, :, 1])
        return reports if reports.max() <= MAX_GAIN else np.minimum(reports, np.float32(MAX_GAIN))
