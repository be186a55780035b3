"""What evi_map knows of its own accuracy. It meets the Stein checks by construction, so they do not count."""

from collections.abc import Iterator
from dataclasses import dataclass

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.stein import check_spread, kernel_stein_discrepancy
from evi_service.engine.diagnostics.verdict import Findings, Objection, grade
from evi_service.engine.methods.evidence import Agreement, usual_cure
from evi_service.engine.targets.base import Target

# Below both of these the map alone is enough. Against long NUTS runs, the worst error of a 5% or 95%
# quantile is about half the misfit, in sds; the log weights guard against many small misfits adding up.
MAX_MISFIT, MAX_LOG_WEIGHT_SD = 0.3, 0.6
# Where `caution` begins and where `unreliable` does. The first is in units of the two bounds above.
_MAP_ERROR = (1.0, 4.0)
_CONDENSING_ERROR = (0.3, 1.0)


@dataclass(frozen=True)
class MapEvidence:
    ensemble: Array  # at least as many particles as were asked for
    gradients: Array  # ∇V at the ensemble's first particles
    log_weight_sd: float
    misfit: float
    condensing_error: float
    moves: int
    acceptance_rate: float | None
    drift: float | None
    memory: float  # how much the particles still correlate with those of half the moves ago
    settled: bool

    def findings(self, target: Target, particles: Array) -> Findings:
        count, probed, estimate = len(particles), self.ensemble[: len(self.gradients)], None
        if len(self.ensemble) > count:  # a few particles may not do the ensemble justice
            ensemble = target.to_reported(self.ensemble)
            estimate = ensemble.mean(axis=0), ensemble.std(axis=0)
        agreement = Agreement.of(target, particles, estimate)
        cure = "Ask for more particles." if target.log_concave else usual_cure(target, "evi_map")
        metrics = agreement.metrics(
            check_spread(probed, self.gradients, target.gaussian_fit.factor),
            kernel_stein_discrepancy(probed[:count], self.gradients[:count]),
            drift=self.drift,
            log_weight_sd=self.log_weight_sd,
            misfit=self.misfit,
            moves=self.moves,
            acceptance_rate=self.acceptance_rate,
        )
        how = "The posterior is close to a Gaussian, and the map fits it closely"
        if self.moves:
            how = f"The moments settled after {self.moves} Metropolis-corrected moves"
        objections = [*self._objections(), *agreement.objections(cure)]
        return Findings(objections, f"{how}.", metrics, effective_sizes=count)

    def _objections(self) -> Iterator[Objection]:
        if not self.moves:
            yield from grade(
                max(self.misfit / MAX_MISFIT, self.log_weight_sd / MAX_LOG_WEIGHT_SD),
                _MAP_ERROR,
                f"The affine map alone does not fit the target: its misfit is {self.misfit:.2g}, and its log "
                f"weights have sd {self.log_weight_sd:.2g}. Set `method.correction` to auto.",
            )
        elif not self.settled:
            yield (
                "caution" if self.memory < 0.7 else "unreliable",
                f"The moments had not settled after {self.moves} correcting moves, of which "
                f"{self.acceptance_rate:.0%} were accepted. Raise `method.max_moves`; for a regression with "
                "separation, a smaller `prior_scale` helps too.",
            )
        yield from grade(
            self.condensing_error,
            _CONDENSING_ERROR,
            f"Merging rows changed the log density by {self.condensing_error:.2g}. Set `method.condense` to false.",
        )
