"""Several design columns for one variable, equal to those of R's ns() and poly()."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.regression.formula.syntax import FIELD

MAX_SIZE = {"ns": 50, "poly": 10}


class Basis(BaseModel):
    kind: Literal["ns", "poly"]
    size: int
    # Found on the training rows. ns: the knots, both ends included. poly: its recurrence's centres and norms.
    constants: list[float] = []

    def learn(self, name: str, values: Array, weights: Array | None) -> None:
        distinct, positions = np.unique(values, return_inverse=True)
        counts = np.bincount(positions, weights).astype(np.float64)
        learnt = (
            _knots(distinct, counts, self.size)
            if self.kind == "ns"
            else _recurrence(distinct, counts, self.size)
        )
        if len(distinct) <= self.size or (self.kind == "ns" and (np.diff(learnt) <= 0).any()):
            raise InputError(
                f"The values in {name} are too few or too tied for so many columns. Ask for fewer.", FIELD
            )
        self.constants = learnt.tolist()

    def columns(self, values: Array) -> Array:
        """(size, rows)"""
        if self.kind == "ns":
            return _natural_spline(values, np.array(self.constants))
        return np.array(list(_polynomials(values, self.constants)))


def _knots(distinct: Array, counts: Array, size: int) -> Array:
    """Evenly spaced quantiles of the rows, with each row repeated as often as it counts."""
    ends = np.cumsum(counts)
    ranks = np.linspace(0, ends[-1] - 1, size + 1)
    below, above = (
        distinct[np.searchsorted(ends, rank, "right")] for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return np.asarray(below + ranks % 1 * (above - below))


def _natural_spline(values: Array, knots: Array) -> Array:
    """Cubic B-splines less the first, combined so that they are straight at and beyond the end knots."""
    from scipy.interpolate import BSpline

    values, knots = ((x - knots[0]) / (knots[-1] - knots[0]) for x in (values, knots))
    splines = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    straight = np.linalg.qr(splines([0.0, 1.0], nu=2).T, mode="complete")[0][:, 2:]
    inside = values.clip(0, 1)
    return np.asarray(((splines(inside) + (values - inside)[:, None] * splines(inside, nu=1)) @ straight).T)


def _recurrence(distinct: Array, counts: Array, size: int) -> Array:
    """Stieltjes's: the first norm, and then a centre and a norm for each degree."""
    constants = [np.sqrt(counts.sum())]
    before, now = np.zeros(len(distinct)), np.full(len(distinct), 1 / constants[0])
    for _ in range(min(size, len(distinct) - 1)):
        centre = counts @ (distinct * now**2)
        following = (distinct - centre) * now - constants[-1] * before
        constants += [centre, np.sqrt(counts @ following**2)]
        before, now = now, following / constants[-1]
    return np.array(constants)


def _polynomials(values: Array, constants: list[float]) -> Iterator[Array]:
    before, now = np.zeros(len(values)), np.full(len(values), 1 / constants[0])
    for last_norm, centre, norm in zip(constants[:-1:2], constants[1::2], constants[2::2], strict=True):
        before, now = now, ((values - centre) * now - last_norm * before) / norm
        yield now
