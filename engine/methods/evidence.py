"""Evidence that the particles and the target give between them, whichever method made the particles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics import checks, distances
from evi_service.engine.diagnostics.report import RunMetrics
from evi_service.engine.diagnostics.stein import Spread, check_spread, kernel_stein_discrepancy
from evi_service.engine.diagnostics.verdict import Findings, Objection
from evi_service.engine.targets.base import Target

Moments = tuple[Array, Array]  # each reported parameter's mean and sd

_NO_NORMALISER: Objection = (
    "caution",
    "This target has no normaliser, so the particles' spread along x1 depends on the start and the "
    "run's length. Use it to look at a method's behaviour, and report no interval from it.",
)
GENERAL_CURE = "Use the method auto with its own start, or more particles or iterations."
_COLLAPSE_CURE = "This kernel loses the spread: evi_im with `method.kernel` set to riesz keeps it."
# Below this spread ratio, or this sd ratio in any parameter, a kernel method is told so.
_COLLAPSED = 0.9


@dataclass(frozen=True)
class Unconfirmed(Findings):
    """No check objects. But estimates from gradients are too rough to approve a run: `audit` settles it."""

    cure: str = GENERAL_CURE


@dataclass(frozen=True)
class Agreement:
    """How the particles compare with whatever is known of the truth."""

    target: Target
    count: int
    # For each reported parameter, estimates of its mean's error in true sds, and of its sd over the true one.
    mean_errors: Array | None
    sd_ratios: Array | None
    mode_spreads: tuple[Array, Array] | None
    mmd2: float | None
    energy_distance: float | None
    independent_energy_distance: float | None

    @classmethod
    def of(cls, target: Target, particles: Array, estimate: Moments | None) -> "Agreement":
        """`estimate` stands in for the true moments where the target does not know its own."""
        exact, reported = target.exact, target.to_reported(particles)
        truth = (exact.mean, exact.sd) if exact else estimate
        distance, independent = distances.energy_distance(particles, exact.draws) if exact else (None, None)
        return cls(
            target=target,
            count=len(particles),
            mean_errors=None if truth is None else np.abs(reported.mean(axis=0) - truth[0]) / truth[1],
            sd_ratios=None if truth is None else reported.std(axis=0, ddof=1) / truth[1],
            mode_spreads=target.mode_spreads(particles),
            mmd2=distances.mmd2(particles, exact) if exact else None,
            energy_distance=distance,
            independent_energy_distance=independent,
        )

    def objections(self, cure: str) -> Iterator[Objection]:
        target = self.target
        if self.mode_spreads is not None:
            yield from checks.mode_objections(*self.mode_spreads, target.dim, cure)
        if self.mean_errors is not None and self.sd_ratios is not None:
            yield from checks.moment_objections(
                target.parameters, self.mean_errors, self.sd_ratios, target.exact is not None, cure
            )
        if self.energy_distance is not None and self.independent_energy_distance:
            times = self.energy_distance / self.independent_energy_distance
            yield from checks.distance_objections(times, self.count, cure)

    def findings(
        self, objections: list[Objection], cure: str, metrics: RunMetrics, size: int | None
    ) -> Findings:
        """Only a target that is known exactly can approve of particles that nothing objects to."""
        if not self.target.normalisable:
            return Findings([_NO_NORMALISER], "", metrics, size)
        if objections:
            return Findings(objections, "", metrics, size)
        if self.target.exact is None or self.sd_ratios is None:
            return Unconfirmed(
                [("caution", "Nothing has confirmed the means and sds.")], "", metrics, size, cure
            )
        return Findings([], approval("the exact distribution", np.abs(self.sd_ratios - 1)), metrics, size)

    def metrics(self, spread: Spread, ksd: float, **more: float | None) -> RunMetrics:
        return RunMetrics.model_validate(
            {
                "spread_ratio": spread.ratio,
                "spread_min": spread.narrowest,
                "spread_max": spread.widest,
                "ksd": ksd,
                "mean_error": None if self.mean_errors is None else float(self.mean_errors.max()),
                "mmd2": self.mmd2,
                "energy_distance": self.energy_distance,
            }
            | more
        )


def approval(against: str, sd_errors: Array) -> str:
    return f"The particles agree with {against}: every sd is within {math.ceil(100 * sd_errors.max())}%."


def usual_cure(target: Target, method: str) -> str:
    if target.log_concave:
        return f"Use the method evi_map in place of {method}: it keeps the spread, and needs no tuning."
    return GENERAL_CURE


def stein_findings(
    target: Target, particles: Array, cure: str, stochastic: bool, converged: bool, drift: float | None
) -> Findings:
    """For a method that has no better evidence than ∇V at its particles."""
    gradients, whitening = target.gradient(particles), target.curvature_factor(particles)
    spread = check_spread(particles, gradients, whitening)
    estimate = newton_moments(target, particles, gradients, whitening) if target.log_concave else None
    agreement = Agreement.of(target, particles, estimate)
    narrowest_sd = 1 if agreement.sd_ratios is None else agreement.sd_ratios.min()
    if not stochastic and min(spread.ratio, narrowest_sd) < _COLLAPSED:
        cure = f"{cure} {_COLLAPSE_CURE}"

    # On thin, curved targets even exact random draws give a noisy ratio. Their true moments are checked instead.
    slack = 3 * spread.standard_error if target.exact and stochastic else 0
    objections = [
        *checks.spread_objections(spread, particles.shape, slack, agreement.mode_spreads is None, cure),
        *agreement.objections(cure),
        *([] if converged else checks.drift_objections(drift, particles.shape, stochastic)),
    ]
    metrics = agreement.metrics(spread, kernel_stein_discrepancy(particles, gradients), drift=drift)
    return agreement.findings(objections, cure, metrics, len(particles) if stochastic else None)


def moment_findings(target: Target, particles: Array, drift: float | None) -> Findings:
    """For a method that meets Stein's identities by construction. They are reported, and do not count."""
    gradients, agreement = target.gradient(particles), Agreement.of(target, particles, None)
    spread = check_spread(particles, gradients, target.curvature_factor(particles))
    metrics = agreement.metrics(spread, kernel_stein_discrepancy(particles, gradients), drift=drift)
    return agreement.findings(list(agreement.objections(GENERAL_CURE)), GENERAL_CURE, metrics, None)


def newton_moments(target: Target, particles: Array, gradients: Array, whitening: Array) -> Moments:
    """One Newton step brings the mean gradient to zero, and the curvature gives the sds."""
    axes = target.reported_axes(Affine(particles.mean(axis=0), whitening))
    mean = target.to_reported(particles).mean(axis=0) - gradients.mean(axis=0) @ whitening @ axes
    return mean, np.linalg.norm(axes, axis=0)
