"""What evi_map knows of its own accuracy. It meets the Stein checks by construction, so they do not count."""

from dataclasses import dataclass, replace

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import RunMetrics
from evi_service.engine.diagnostics.stein import check_spread, kernel_stein_discrepancy
from evi_service.engine.diagnostics.verdict import Findings, grade
from evi_service.engine.methods.base import Evidence
from evi_service.engine.methods.evidence import Agreement, usual_cure
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.density import Density

# Below both of these the map alone is enough. Against long NUTS runs, the worst error of a 5% or 95%
# quantile is about half the misfit, in sds; the log weights guard against many small misfits adding up.
_MAX_MISFIT, _MAX_LOG_WEIGHT_SD = 0.3, 0.6
# Where `caution` begins and where `unreliable` does. The first is in units of the two bounds above.
_MAP_ERROR = (1.0, 4.0)
_CONDENSING_ERROR = (0.3, 1.0)
# The map is tried at this many points, and at the second number if its error then lies in the range.
PROBES, _MOST_PROBES, _OPEN = 256, 1000, (0.75, 1.3)


@dataclass(frozen=True)
class MapFit:
    """How far V is from |z|²/2 in the map's coordinates."""

    log_weight_sd: float
    # The residual's root-mean-square force along the worst of the reported parameters. A marginal's score is a
    # conditional mean of that force, so this limits how far from Gaussian any one parameter is. Unlike the sd of
    # the log weights, it does not grow with the dimension.
    misfit: float
    roughness: float  # the same without the force's mean, which a shift of the map would remove
    gradients: Array  # at the points that were looked at

    @classmethod
    def of(cls, density: Density, base: Array, reported_axes: Array) -> "MapFit":
        """The first points decide, unless they leave the answer open."""
        axes = reported_axes / np.linalg.norm(reported_axes, axis=0)

        def judged(potential: Array, gradient: Array) -> MapFit:
            points = base[: len(potential)]
            forces, residuals = (gradient - points) @ axes, potential - np.vecdot(points, points) / 2
            squares = np.einsum("nd,nd->d", forces, forces) / len(forces)
            misfit, roughness = np.sqrt([squares.max(), (squares - forces.mean(axis=0) ** 2).max(initial=0)])
            return cls(float(residuals.std()), float(misfit), float(roughness), gradient)

        fit = judged(*(first := density.evaluate(base[:PROBES])))
        if not _OPEN[0] < fit.error < _OPEN[1]:
            return fit
        rest = density.evaluate(base[PROBES:_MOST_PROBES])
        return judged(*(np.concatenate(pair) for pair in zip(first, rest, strict=True)))

    @property
    def error(self) -> float:
        return float(np.max([self.misfit / _MAX_MISFIT, self.log_weight_sd / _MAX_LOG_WEIGHT_SD]))

    @property
    def enough(self) -> bool:
        return self.error <= _MAP_ERROR[0]


@dataclass(frozen=True)
class MapEvidence:
    ensemble: Array  # at least as many particles as were asked for
    gradients: Array  # ∇V at the ensemble's first particles
    fit: MapFit
    condensing_error: float
    chains: Evidence | None  # of the correcting moves, if any were made

    def findings(self, target: Target, particles: Array) -> Findings:
        count, probed, estimate = len(particles), self.ensemble[: len(self.gradients)], None
        if len(self.ensemble) > count:  # a few particles may not do the ensemble justice
            ensemble = target.to_reported(self.ensemble)
            estimate = ensemble.mean(axis=0), ensemble.std(axis=0)
        agreement = Agreement.of(target, particles, estimate)
        cure = "Ask for more particles." if target.log_concave else usual_cure(target, "evi_map")
        own = self._of_map(count) if self.chains is None else self.chains.findings(target, particles)
        metrics = agreement.metrics(
            check_spread(probed, self.gradients, target.gaussian_fit.factor),
            kernel_stein_discrepancy(probed[:count], self.gradients[:count]),
            log_weight_sd=self.fit.log_weight_sd,
            misfit=self.fit.misfit,
            **own.metrics.model_dump(exclude_unset=True),
        )
        merging = grade(
            self.condensing_error,
            _CONDENSING_ERROR,
            f"Merging rows changed the log density by {self.condensing_error:.2g}. Set `method.condense` to false.",
        )
        return replace(
            own, objections=[*own.objections, *merging, *agreement.objections(cure)], metrics=metrics
        )

    def _of_map(self, count: int) -> Findings:
        objections = grade(
            self.fit.error,
            _MAP_ERROR,
            f"The affine map alone does not fit the target: its misfit is {self.fit.misfit:.2g}, and its log "
            f"weights have sd {self.fit.log_weight_sd:.2g}. Set `method.correction` to auto.",
        )
        approval = "The posterior is close to a Gaussian, and the map fits it closely."
        return Findings(list(objections), approval, RunMetrics(moves=0), count)
