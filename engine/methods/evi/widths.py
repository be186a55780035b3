"""How thin a target is from place to place, which caps the cells of the Riesz kernel."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Target

_ANCHORS = 32
# A cell is at most this many of the target's local sds across. More overfills thin ends, and less starves them.
_CAP_IN_SDS = 2.6


@dataclass(frozen=True)
class Widths:
    """Log caps at a few anchors, interpolated smoothly by inverse distances (Shepard's method)."""

    anchors: Array  # (anchors, dim)
    log_caps: Array  # (anchors, dim − 1): every direction but the widest, the thinnest last

    @classmethod
    def of(cls, target: Target, draws: Array, frame: Affine) -> "Widths":
        """From the Hessians at well-spread `draws`, in the coordinates that `frame` leads out of."""
        points = frame.undo(draws)
        chosen, gaps = [0], np.full(len(points), np.inf)
        while len(chosen) < _ANCHORS:  # each is the furthest from those before it, so the ends have some
            gaps = np.minimum(gaps, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
            chosen.append(int(gaps.argmax()))
        curvatures = np.linalg.eigvalsh(frame.factor.T @ target.hessians(draws[chosen]) @ frame.factor)
        return cls(points[chosen], np.log(_CAP_IN_SDS / np.sqrt(curvatures[:, 1:].clip(1e-12, None))))

    def at(self, points: Array) -> tuple[Array, Array]:
        """The log caps (count, dim − 1), and their gradients (count, dim − 1, dim)."""
        inverse = distance.cdist(points, self.anchors, "sqeuclidean")
        inverse += np.exp(2 * self.log_caps[:, -1]) / 4
        np.reciprocal(inverse, out=inverse)
        weights = inverse * inverse * inverse
        totals = weights.sum(axis=1, keepdims=True)
        log_caps = weights @ self.log_caps / totals
        weights *= inverse
        gradients = []
        for known, here in zip(self.log_caps.T, log_caps.T, strict=True):
            pulls = weights * (known - here[:, None])
            gradients.append(6 * (pulls @ self.anchors - pulls.sum(axis=1, keepdims=True) * points) / totals)
        return log_caps, np.stack(gradients, axis=1)
