"""Measures a finished run, for the verdict to judge."""

from dataclasses import dataclass

import numpy as np

from evi_service.engine.diagnostics import distances
from evi_service.engine.diagnostics.stein import Spread, check_spread, kernel_stein_discrepancy
from evi_service.engine.methods.base import MapEvidence, State
from evi_service.engine.models import Array
from evi_service.engine.targets.base import Target


@dataclass(frozen=True)
class Evidence:
    count: int
    spread: Spread
    ksd: float
    # For each reported parameter, estimates of its mean's error in true sds, and of its sd over the true one.
    mean_errors: Array | None
    sd_ratios: Array | None
    mode_spreads: tuple[Array, Array] | None
    mmd2: float | None
    energy_distance: float | None
    independent_energy_distance: float | None
    converged: bool | None
    drift: float | None  # the largest change of a mean or sd over the run's second half, in sds
    map: MapEvidence | None


def gather_evidence(target: Target, final: State, drift: float | None) -> Evidence:
    particles, exact = final.particles, target.exact
    if final.evidence is None:
        probed, gradients = particles, target.gradient(particles)
        whitening = target.curvature_factor(particles)
    else:
        gradients = final.evidence.gradients
        probed, whitening = final.evidence.ensemble[: len(gradients)], target.gaussian_fit.factor

    reported = target.to_reported(particles)
    mean = sd = None
    if exact is not None:
        mean, sd = exact.mean, exact.sd
    elif final.evidence is not None:
        if len(final.evidence.ensemble) > len(particles):  # a few particles may not do the ensemble justice
            ensemble = target.to_reported(final.evidence.ensemble)
            mean, sd = ensemble.mean(axis=0), ensemble.std(axis=0)
    elif target.log_concave:
        # One Newton step brings the mean gradient to zero, and the curvature gives the sds.
        axes = target.to_reported(whitening.T.copy())
        mean, sd = (
            reported.mean(axis=0) - gradients.mean(axis=0) @ whitening @ axes,
            np.linalg.norm(axes, axis=0),
        )

    distance, independent = distances.energy_distance(particles, exact.draws) if exact else (None, None)
    return Evidence(
        count=len(particles),
        spread=check_spread(probed, gradients, whitening),
        ksd=kernel_stein_discrepancy(probed[: len(particles)], gradients[: len(particles)]),
        mean_errors=None if mean is None or sd is None else np.abs(reported.mean(axis=0) - mean) / sd,
        sd_ratios=None if sd is None else reported.std(axis=0) / sd,
        mode_spreads=target.mode_spreads(particles),
        mmd2=distances.mmd2(particles, exact) if exact else None,
        energy_distance=distance,
        independent_energy_distance=independent,
        converged=final.converged,
        drift=drift,
        map=final.evidence,
    )
