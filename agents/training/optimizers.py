"""The optimizers of the shared models."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

BETAS = (0.9, 0.99)
STEPS_PER_BASIS = 20


@contextmanager
def without_subnormals() -> Iterator[None]:
    """The gradients of unlikely pairs are subnormal numbers, which take a third of an update."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


class Soap(torch.optim.Optimizer):
    """Adam in the eigenbasis of each matrix's gradients, from the left and from the right.

    This is SOAP (Vyas and others, 2024). The models' matrices are so small that it costs little
    more than Adam. Any axes before a parameter's last two hold separate matrices.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float = 1e-3) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    direction = _direction(parameter.grad, self.state[parameter])
                    parameter.sub_(direction, alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    if not state:
        state |= {"step": 0, "mean": 0 * gradient, "square": 0 * gradient}
    state["step"] += 1
    step, mean, square = state["step"], state["mean"], state["square"]
    mean.lerp_(gradient, 1 - BETAS[0])
    is_matrix = gradient.ndim > 1 and min(gradient.shape[-2:]) > 1
    if is_matrix:
        left, right = _bases(gradient, state)
        gradient, mean = left.mT @ gradient @ right, left.mT @ mean @ right
    square.lerp_(gradient.square(), 1 - BETAS[1])
    unbiased = (1 - BETAS[1] ** step) ** 0.5 / (1 - BETAS[0] ** step)
    direction = mean.div(square.sqrt().add_(1e-9)).mul_(unbiased)
    return left @ direction @ right.mT if is_matrix else direction


def _bases(gradient: Tensor, state: dict[str, Any]) -> list[Tensor]:
    """Eigenvectors come in the order of their values, so `square` still fits a renewed basis."""
    for side, product in (("left", gradient @ gradient.mT), ("right", gradient.mT @ gradient)):
        moment = state.setdefault(f"{side}_moment", product).lerp_(product, 1 - BETAS[1])
        if state["step"] % STEPS_PER_BASIS == 1:
            # On the CPU, since some devices, such as Apple's mps, have no float64.
            eigenvectors = torch.linalg.eigh(moment.cpu().double()).eigenvectors
            state[side] = eigenvectors.float().to(moment.device)
    return [state["left"], state["right"]]


OPTIMIZERS: dict[str, tuple[type[torch.optim.Optimizer], dict[str, Any]]] = {
    "soap": (Soap, {}),
    "adam": (torch.optim.Adam, {"betas": BETAS, "foreach": True}),
}
