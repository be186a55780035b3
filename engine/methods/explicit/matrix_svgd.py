"""SVGD with matrix-valued kernels (Wang, Tang, Bajaj and Liu, 2019)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Problem, refuse_above
from evi_service.engine.methods.explicit.base import Explicit
from evi_service.engine.targets.base import Target

_MOST_ANCHORS = 500
# Multiplications that one step may spend on Hessians: a few seconds' worth.
_MOST_HESSIAN_WORK = 1e11
# A particle with less weight under an anchor adds nothing that float64 could show beside the rest.
_NEGLIGIBLE_WEIGHT = 1e-12


class MatrixSvgd(Explicit):
    """SVGD preconditioned by Hessians of V: their average, or a mixture with an anchor at each particle."""

    name: Literal["matrix_svgd"] = "matrix_svgd"
    preconditioner: Literal["average", "mixture"] = Field(
        "average", description="The paper uses mixture, which costs up to N times as much."
    )
    iterations: int = Field(300, ge=1, le=1_000_000, description="The number of steps.")

    most_particles: ClassVar[int | None] = 2000

    def check(self, target: Target, count: int) -> None:
        super().check(target, count)
        hessians = 1
        if self.preconditioner == "mixture":
            refuse_above(_MOST_ANCHORS, count, "the mixture preconditioner")
            hessians = count
        if hessians * max(target.rows, target.dim) * target.dim**2 > _MOST_HESSIAN_WORK:
            raise InputError(
                "The Hessians that matrix_svgd needs at each step are too costly for this target. "
                "Use the preconditioner average, fewer particles, or evi_map.",
                "method",
            )

    def memory_bytes(self, target: Target, count: int) -> int:
        anchors = count if self.preconditioner == "mixture" else 1
        return super().memory_bytes(target, count) + 32 * anchors * target.dim * (target.dim + count)

    def stable_step(self, problem: Problem) -> float:
        return 1.0  # the preconditioner makes it a damped Newton step

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        x = particles - particles.mean(axis=0)
        # The mean squared Q-distance between two particles is 2 tr(QΣ), and b is that over 2 ln N.
        spread = x.T @ x / ((len(x) - 1) * np.log(len(x)))
        if self.preconditioner == "average":
            return _direction(x, -gradients, np.ones(len(x)), target.mean_hessian(particles), spread) / len(x)

        hessians = target.hessians(particles)
        metrics = (hessians + hessians.mean(axis=0)) / 2  # Q_l
        offsets = x[None] - x[:, None]  # [l, j] is x_j − z_l
        pulls = offsets @ metrics  # −∇ log N(x_j; z_l, Q_l⁻¹)
        log_normal = (np.linalg.slogdet(metrics)[1][:, None] - np.einsum("ljd,ljd->lj", offsets, pulls)) / 2
        weights = special.softmax(log_normal, axis=0)
        scores = np.einsum("lj,ljd->jd", weights, pulls) - gradients  # with −pulls[l]: ∇ log ρ* + ∇ log w_l
        velocity = np.zeros_like(x)
        for weight, pull, metric in zip(weights, pulls, metrics, strict=True):
            near = np.flatnonzero(weight > _NEGLIGIBLE_WEIGHT)
            velocity[near] += _direction(x[near], scores[near] - pull[near], weight[near], metric, spread)
        return np.asarray(velocity / len(x))


def _direction(x: Array, scores: Array, weights: Array, metric: Array, spread: Array) -> Array:
    """w_i Q⁻¹ Σ_j w_j (k_ij score_j + ∇_{x_j} k_ij), where k = exp(−|x − x′|²_Q / 2b) and b = tr(Q·spread)."""
    b = float(np.vdot(metric, spread)) or 1.0
    scaled = x @ metric / b
    half_norms = np.einsum("nd,nd->n", scaled, x) / 2
    exponent = scaled @ x.T
    exponent -= half_norms
    exponent -= half_norms[:, None]
    kernel = np.exp(exponent.clip(-300, 0, out=exponent), out=exponent)
    sums = kernel @ (weights[:, None] * np.column_stack([scores - scaled, np.ones(len(x))]))
    return weights[:, None] * np.linalg.solve(metric, (sums[:, :-1] + sums[:, -1:] * scaled).T).T
