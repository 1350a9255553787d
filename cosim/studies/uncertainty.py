"""How well a least-squares fit pins its parameters down, from its Jacobian."""

from dataclasses import dataclass

import numpy as np

from cosim.model.ports import Vector

# Differences give a Jacobian of about six digits, so a direction that is weaker than this is flat.
_FLAT = 1e-4
# A parameter is tangled when the others inflate its standard error this many times.
_TANGLED = 100.0


@dataclass(frozen=True)
class Uncertainty:
    """An error is infinite where the data leave a parameter free. `idle` ones change no residual."""

    errors: Vector
    correlations: Vector
    idle: list[int]
    tangled: list[int]


def estimate(jacobian: Vector, residuals: Vector) -> Uncertainty:
    """The covariance is s^2 (J'J)^-1, with s^2 the residuals' sum of squares over the degrees of freedom."""
    samples, count = jacobian.shape
    lengths = np.linalg.norm(jacobian, axis=0)
    idle = lengths <= 1e-9 * lengths.max()
    _, strengths, directions = np.linalg.svd(
        np.where(idle, 0.0, jacobian) / np.where(idle, 1.0, lengths), full_matrices=False
    )
    flat = strengths < _FLAT
    free = np.linalg.norm(directions[flat], axis=0) > 0.01
    inverse = directions[~flat].T / strengths[~flat] ** 2 @ directions[~flat]
    inflation = np.where(free, np.inf, np.sqrt(np.diag(inverse)))
    scatter = np.sqrt(residuals @ residuals / (samples - count))
    errors = np.where(free, np.inf, scatter * np.sqrt(np.diag(inverse)) / np.where(idle, 1.0, lengths))
    return Uncertainty(
        errors,
        np.where(np.outer(~free, ~free), inverse / np.outer(inflation, inflation), np.nan),
        np.flatnonzero(idle).tolist(),
        np.flatnonzero(~idle & (inflation > _TANGLED)).tolist(),
    )
