"""One step of a damped Newton's method on positive variables, such as the budgets' prices.

It also gives an option's share of the dual function's Hessian, by the implicit function theorem.
"""

from typing import Any

import numpy as np

from ..compiled import formula, kernel

MAX_FACTOR = 4.0  # by which a variable changes in one step


@kernel
def newton_step(
    point: np.ndarray, slope: np.ndarray, curvature: np.ndarray, floor: np.ndarray, step: np.ndarray
) -> float:
    """Fill `step`, and return the fall in the function that the slope predicts for it.

    `slope` is the gradient at `point`. `curvature` is the upper triangle of the Hessian, and is
    overwritten. The damping (Levenberg-Marquardt) makes a variable with no curvature move by about
    its own size. No variable goes under its `floor`.
    """
    for b in range(len(point)):
        curvature[b, b] = (
            curvature[b, b] * (1 + 1e-9) + (max(slope[b], -0.5 * slope[b]) + 1e-6) / point[b]
        )
        step[b] = -slope[b]
    eliminate(curvature)
    substitute_forward(curvature, step)
    for row in range(len(point) - 1, -1, -1):  # back substitution
        for column in range(row + 1, len(point)):
            step[row] -= curvature[row, column] * step[column]
        step[row] /= curvature[row, row]
    fall = 0.0
    for b in range(len(point)):
        low, high = max(point[b] / MAX_FACTOR, floor[b]), point[b] * MAX_FACTOR
        # What a price buys falls like 1 / price, so a tangent understates the rise that is needed.
        target = point[b] + step[b] * (1 + max(step[b], 0.0) / point[b])
        step[b] = (min(high, target) if target > low else low) - point[b]  # a NaN becomes `low`
        fall -= slope[b] * step[b]
    return fall


@formula
def response(o: Any) -> tuple[float, float, float]:
    """How fast an option's powers fall as the prices rise: the inverse of minus its Hessian.

    Returns the entries pp, pq and qq. A power that is at 0 or at 1 does not respond.
    """
    hh, hf, ff = _rate_curvature(o.w, o.h, o.p, o.f, o.q, o.distortion)
    gg, gs, ss = _rate_curvature(o.mu, o.g, o.q, o.s, o.p, o.distortion)
    pp, pq, qq = hh + ss, hf + gs, gg + ff
    free_p, free_q = 0 < o.p < 1 and pp > 0, 0 < o.q < 1 and qq > 0
    if free_p and free_q and pq * pq < 0.9 * pp * qq:
        determinant = pp * qq - pq * pq
        return qq / determinant, -pq / determinant, pp / determinant
    return (1 / pp if free_p else 0.0), 0.0, (1 / qq if free_q else 0.0)


@formula
def _rate_curvature(
    weight: float, gain: float, power: float, coupling: float, other_power: float, distortion: float
) -> tuple[float, float, float]:
    """Minus the Hessian of a link's weighted rate: in its own power, in both, and in the other.

    The rate is log(all that is received) - log(floor), and the floor is all but the signal. Each
    logarithm's Hessian is minus the outer product of its gradient.
    """
    raised, floor = (1 + distortion) * gain, 1 + coupling * other_power + distortion * gain * power
    per_received = 1 / (1 + raised * power + coupling * other_power)
    own, other, other_in_floor = raised * per_received, coupling * per_received, coupling / floor
    own_in_floor = distortion * gain / floor if distortion > 0 else 0.0
    return (
        weight * own * own - weight * own_in_floor * own_in_floor,
        weight * own * other - weight * own_in_floor * other_in_floor,
        weight * (other * other - other_in_floor * other_in_floor),
    )


@formula
def eliminate(matrix: np.ndarray) -> None:
    """Gaussian elimination on the upper triangle of a positive definite matrix, in place. LAPACK
    would make the last digits depend on its number of threads."""
    size = len(matrix)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            if factor != 0:
                for column in range(row, size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@formula
def substitute_forward(eliminated: np.ndarray, vector: np.ndarray) -> None:
    """Do to the vector what `eliminate` did to the matrix's rows."""
    for pivot in range(len(vector)):
        factor = vector[pivot] / eliminated[pivot, pivot]
        if factor != 0:
            for row in range(pivot + 1, len(vector)):
                vector[row] -= factor * eliminated[pivot, row]
