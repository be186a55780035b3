"""The default method, which picks another."""

from typing import ClassVar, Literal

from evi_service.engine.core.models import Options
from evi_service.engine.methods.base import Method
from evi_service.engine.methods.chains.hmc import Hmc
from evi_service.engine.methods.chains.langevin import Lmc
from evi_service.engine.methods.evi.evi_im import EviIm
from evi_service.engine.methods.evi.evi_map import EviMap
from evi_service.engine.methods.evi.geometry import riesz_suits
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.unknown.target import UnknownTarget


class _ManyChains(Lmc):
    """With fewer, chance alone would often put some sd more than 12% off."""

    default_particles: ClassVar[int | None] = 1000


class Auto(Options):
    """Picks the method, its settings and its start for the target. The result says what it chose and why."""

    name: Literal["auto"] = "auto"

    def choose(self, target: Target, count: int | None = None) -> tuple[Method, str]:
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
                "evi_map was chosen: the target has one main peak, and a map keeps its spread in any dimension.",
            )
        if not target.normalisable:
            return (
                EviIm(iterations=10),
                "evi_im was chosen, with the paper's kernel: under riesz the particles would spread for ever.",
            )
        if riesz_suits(target, count):
            return (
                EviIm(kernel="riesz"),
                "evi_im was chosen, with the kernel riesz: its particles are more even than random draws.",
            )
        return _ManyChains(iterations=200), (
            "lmc was chosen: one map cannot cover several modes, and for a kernel they differ too much in "
            "shape, or the dimensions or particles are too many."
        )
