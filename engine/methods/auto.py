"""The default method, which picks another."""

from typing import Literal

import numpy as np

from evi_service.engine.core.models import Options
from evi_service.engine.methods.base import Method
from evi_service.engine.methods.chains.hmc import Hmc
from evi_service.engine.methods.chains.langevin import Lmc
from evi_service.engine.methods.evi.evi_im import EviIm
from evi_service.engine.methods.evi.evi_map import EviMap
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.unknown.target import UnknownTarget

# One round kernel cannot serve scales that differ by more than this, nor modes whose particles lie much
# more densely in one than in another. Over a single Gaussian in the plane, V has an sd of 1.
_MAX_SCALE_RATIO, _MAX_POTENTIAL_SD = 3.0, 1.15
# From the informed start, later iterations only shuffle neighbours.
_ITERATIONS_FROM_INFORMED = 10


class Auto(Options):
    """Picks the method, its settings and its start for the target. The result says what it chose and why."""

    name: Literal["auto"] = "auto"

    def choose(self, target: Target) -> tuple[Method, str]:
        if isinstance(target, UnknownTarget):
            return (
                Hmc(),
                "hmc was chosen: on a density of unknown shape, independent chains can check one another.",
            )
        if target.multilevel:
            return (
                Hmc(),
                "hmc was chosen: no Gaussian fits group effects, and its chains can check one another.",
            )
        if target.log_concave:
            return (
                EviMap(),
                "evi_map was chosen: the target has one mode, and a map keeps its spread in any dimension.",
            )
        if target.from_paper or (target.dim <= 2 and _is_even(target)):
            return (
                EviIm(iterations=_ITERATIONS_FROM_INFORMED),
                "evi_im was chosen: in so few dimensions its particles are more even than random draws.",
            )
        return Lmc(iterations=200), (
            "lmc was chosen: one map cannot cover several modes, and a kernel would shrink them, as they have "
            "many dimensions or uneven scales or weights."
        )


def _is_even(target: Target) -> bool:
    draws = target.rough_draws(1000, np.random.default_rng(0))
    curvatures = np.linalg.eigvalsh(target.hessians(draws))
    similar_scales = curvatures.max() < _MAX_SCALE_RATIO**2 * curvatures.min()
    return bool(
        similar_scales and target.potential(draws).std() < _MAX_POTENTIAL_SD * np.sqrt(target.dim / 2)
    )
