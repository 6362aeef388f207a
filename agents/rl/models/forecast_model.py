"""A learned forecast of each link's present gain, from its own stale and noisy reports.

It is a small convolution across subcarriers, which all links share. Its layers multiply: products
of reports at nearby times and subcarriers tell of the phases, which a linear filter cannot use.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.problem import MAX_GAIN

WINDOW_SLOTS = 16
MEAN_SLOTS = 64  # over which a link's mean report is taken; older ones fade
WIDTH = 16
KERNELS = (5, 3, 3, 3)  # in subcarriers


class Reports(NamedTuple):
    """What is remembered of them. All is zero as an episode starts."""

    amplitudes: np.ndarray  # the newest first: (B, L, WINDOW_SLOTS, N)
    totals: np.ndarray  # how many slots count, and then each link's mean report: (B, 1 + L)

    @property
    def mean(self) -> np.ndarray:
        return self.totals[:, 1:, None] + 1e-30

    def inputs(self) -> np.ndarray:
        """(B, L, channels, N). They do not depend on a link's mean gain."""
        batch, n_links, _, n = self.amplitudes.shape
        count = self.totals[:, :1, None, None]
        is_seen = (np.arange(WINDOW_SLOTS)[:, None] < count).astype(np.float32)
        inputs = np.zeros((batch, n_links, WINDOW_SLOTS + 3, n), np.float32)
        scale = (2 * self.mean[..., None] ** -0.5).astype(np.float32)
        inputs[:, :, :-3] = self.amplitudes * scale - 1.8 * is_seen
        inputs[:, :, -3:-2] = 2 * count**-0.5
        inputs[:, :, -2:-1] = is_seen.mean(axis=2, keepdims=True)
        inputs[:, -1, -1] = 1  # self-interference fades by another law
        return inputs


def remember(coder: ObservationCoder, observations: np.ndarray, state: Reports | None) -> Reports:
    """Adds a batch's newest reports to the earlier ones, if there are any."""
    newest = coder.decode_gains(coder.split(observations)[0]).swapaxes(1, 2)
    batch, n_links, n = newest.shape
    amplitudes = np.zeros((batch, n_links, WINDOW_SLOTS, n), np.float32)
    totals = np.zeros((batch, 1 + n_links))
    if state is not None:
        amplitudes[:, :, 1:], totals[:] = state.amplitudes[:, :, :-1], state.totals
    amplitudes[:, :, 0] = np.sqrt(newest)
    totals[:, 0] = np.minimum(totals[:, 0] + 1, MEAN_SLOTS)
    totals[:, 1:] += (newest.mean(axis=2) - totals[:, 1:]) / totals[:, :1]
    return Reports(amplitudes, totals)


class ForecastModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        first, *others = KERNELS
        self.embed = nn.Conv1d(WINDOW_SLOTS + 3, WIDTH, first, padding="same")
        self.layers = nn.ModuleList(nn.Conv1d(WIDTH, 2 * WIDTH, k, padding="same") for k in others)
        self.out = nn.Conv1d(WIDTH, 1, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        """From (links, channels, N) to the expected log of each gain over its mean report."""
        hidden = self.embed(inputs)
        for layer in self.layers:
            value, gate = layer(hidden).chunk(2, dim=1)
            hidden = torch.addcmul(hidden, value, gate.tanh())
        return self.out(hidden)[:, 0]


class LearnedForecaster:
    """Stands in for `sca-mean`'s forecaster."""

    def __init__(self, model: ForecastModel, coder: ObservationCoder) -> None:
        self._model, self._coder = model, coder

    def first_state(self) -> None:
        return None

    @torch.inference_mode()
    def step(
        self,
        observations: np.ndarray,
        states: Sequence[Reports | None],
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Sequence[Reports]]:
        """The observations with forecasts in place of reports, and the next states."""
        estimates, next_states = observations.astype(np.float32), []
        for observation, estimate, state in zip(observations, estimates, states, strict=True):
            reports = remember(self._coder, observation[None], state)
            inputs = torch.from_numpy(reports.inputs()[0]).to(self._model.out.weight.device)
            ratio = self._model(inputs).clamp(max=5).exp().numpy(force=True)
            gains = np.minimum(ratio * reports.mean[0], MAX_GAIN).T
            self._coder.split(estimate)[0][:] = self._coder.encode_gains(gains)
            next_states.append(reports)
        return estimates, next_states
