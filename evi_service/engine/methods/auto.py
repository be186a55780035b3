"""The default method, which picks another."""

from typing import Literal

import numpy as np

from evi_service.engine.methods.base import Method
from evi_service.engine.methods.evi_im import EviIm
from evi_service.engine.methods.evi_map import EviMap
from evi_service.engine.methods.langevin import Lmc
from evi_service.engine.models import Options
from evi_service.engine.targets.base import Target

# One round kernel cannot serve scales that differ by more than this.
_MAX_SCALE_RATIO = 25.0
# From the informed start, later iterations only shuffle neighbours.
_ITERATIONS_FROM_INFORMED = 10


class Auto(Options):
    """Picks the method, its settings and its start for the target. The result says what it chose and why."""

    name: Literal["auto"] = "auto"

    def choose(self, target: Target) -> tuple[Method, str]:
        if target.log_concave:
            return (
                EviMap(),
                "evi_map was chosen: the target has one mode, and a map keeps its spread in any dimension.",
            )
        if target.from_paper or (target.dim <= 2 and _scale_ratio(target) < _MAX_SCALE_RATIO):
            return (
                EviIm(iterations=_ITERATIONS_FROM_INFORMED),
                "evi_im was chosen: in so few dimensions its particles are more even than random draws.",
            )
        return Lmc(iterations=200), (
            "lmc was chosen: one map cannot cover several modes, and a kernel would shrink them, as they have "
            "many dimensions or very different scales."
        )


def _scale_ratio(target: Target) -> float:
    hessians = target.hessians(target.rough_draws(200, np.random.default_rng(0)))
    curvatures = np.abs(np.linalg.eigvalsh(hessians))
    return float(np.sqrt(curvatures.max() / max(curvatures.min(), 1e-200)))
