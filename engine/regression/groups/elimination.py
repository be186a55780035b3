"""The joint Gaussian of all effects, as a chain of conditionals from the coarsest batch to the finest.

Each batch is integrated out of the coarser ones. Between nested batches that is exact. Between crossed ones it
would couple all levels; that fill is dropped, and conjugate gradients make up for it where exact answers are needed.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.regression.groups.batches import Batch, block_matrix, level_blocks
from evi_service.engine.regression.groups.covariance import Covariance
from evi_service.engine.regression.groups.levels import inverse_cholesky, times, transposed_times

_TOLERANCE, _MOST_ITERATIONS = 1e-6, 200
# Directions that the dropped fill leaves wrong by more than this factor in variance are put right, up to so many.
_SOFT, _MOST_SOFT = 1.7, 32


@dataclass(frozen=True)
class Conditional:
    """One batch, given the coarser ones."""

    batch: Batch
    precision: Array  # (width, width), of its prior
    information: Array  # (width, width, size), from the rows
    inverse: Array  # R⁻¹, where R·Rᵀ is their sum; (width, width, size, 1)
    coupling: sparse.csr_array | None  # (its effects, the coarser effects)
    shares: Array  # (scales,): how much of 1/information is owed to the variance of each finer effect


class Elimination:
    def __init__(self, batches: list[Batch], scales: Array, hessian: sparse.csr_array) -> None:
        """`hessian` is the rows' alone."""
        self._hessian, self.crossed = hessian, False
        informations = [level_blocks(hessian, batch) for batch in batches]
        couplings = [
            [hessian[fine.effects, each.effects] for each in batches[:k]] for k, fine in enumerate(batches)
        ]
        owed = np.zeros((len(batches), len(scales)))
        self.conditionals: list[Conditional] = []
        for f, batch in reversed(list(enumerate(batches))):
            precision = Covariance(batch, scales[batch.scales, None]).precision[0]
            information = informations[f] if f == len(batches) - 1 else _positive(informations[f])
            # The last factor keeps the sum positive definite where rounding swamps the prior.
            total = (information + precision[..., None]) * (1 + 1e-12 * np.eye(batch.width)[..., None])
            inverse, links = inverse_cholesky(total), couplings[f]
            shares = owed[f].clip(0, None) / max(
                np.einsum("aaj->", information), owed[f].clip(0, None).sum(), 1e-300
            )
            coupling = sparse.hstack(links, format="csr") if f else None
            self.conditionals.insert(
                0, Conditional(batch, precision, information, inverse[..., None], coupling, shares)
            )
            if not f:
                break
            covariance = block_matrix(np.einsum("baj,bcj->acj", inverse, inverse))
            prior = block_matrix(np.broadcast_to(precision[..., None], information.shape))
            responses = [covariance @ link for link in links]
            nested = [np.diff(link.indptr).max() <= batches[k].width for k, link in enumerate(links)]
            self.crossed |= not all(nested)
            for k, response in enumerate(responses):
                informations[k] -= _level_products(links[k], response, batches[k])
                by_column = (
                    response.multiply(prior @ response).sum(axis=1).reshape(batch.width, -1).sum(axis=1)
                )
                owed[k, batch.scales][: batch.width] = by_column
                for m in range(k):
                    if nested[k] or nested[m]:
                        couplings[k][m] = couplings[k][m] - sparse.csr_array(links[k].T @ responses[m])

    def prior_times(self, effects: Array) -> Array:
        """Λ·effects. Here and below, arrays are (effects, count)."""
        parts = [
            each.precision @ each.batch.of(effects).reshape(each.batch.width, -1)
            for each in self.conditionals
        ]
        return np.concatenate([part.ravel() for part in parts]).reshape(effects.shape)

    def times(self, effects: Array) -> Array:
        return np.asarray(self._hessian @ effects + self.prior_times(effects))

    def pulls(self, means: Array) -> Array:
        """The pulls with which the conditionals have these means."""
        pulls = self.prior_times(means)
        for each in self.conditionals:
            each.batch.of(pulls)[:] += times(each.information[..., None], each.batch.of(means))
            if each.coupling is not None:
                pulls[each.batch.effects] += each.coupling @ means[: each.batch.effects.start]
        return pulls

    def solve(self, forces: Array) -> Array:
        return self._colour(self._solve_whitened(self.whiten(forces)))

    def soft_directions(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Orthonormal directions of the coarser batches' z in which its sd is far from 1, and that sd.

        The usual one raises all of one factor's effects and lowers all of a crossed factor's.
        """
        coarse = self.conditionals[-1].batch.effects.start if self.crossed else 0
        basis = np.zeros((self._hessian.shape[0], min(coarse, _MOST_SOFT)))
        if not coarse:
            return basis[:0], np.empty(0)
        basis[:coarse] = np.linalg.qr(rng.standard_normal(basis[:coarse].shape))[0]
        for _ in range(2 * (coarse > _MOST_SOFT)):
            basis[:coarse] = np.linalg.qr((self._solve_whitened(basis) - basis)[:coarse])[0]
        curvatures, axes = np.linalg.eigh(basis.T @ self._whitened_times(basis))
        wrong = np.abs(np.log(curvatures.clip(1e-12, None))) > np.log(_SOFT)
        return basis[:coarse] @ axes[:, wrong], curvatures[wrong].clip(1e-12, None) ** -0.5

    def whiten(self, forces: Array) -> Array:
        """From gradients in the effects to those in z."""
        forces = forces.copy()
        for each in reversed(self.conditionals):
            own = each.batch.of(forces)
            own[:] = times(each.inverse, own)
            if each.coupling is not None:
                carried = transposed_times(each.inverse, own).reshape(-1, forces.shape[1])
                forces[: each.batch.effects.start] -= each.coupling.T @ carried
        return forces

    def _colour(self, z: Array) -> Array:
        effects = z.copy()
        for each in self.conditionals:
            own = each.batch.of(effects)
            if each.coupling is not None:
                own -= times(
                    each.inverse, (each.coupling @ effects[: each.batch.effects.start]).reshape(own.shape)
                )
            own[:] = transposed_times(each.inverse, own)
        return effects

    def _whitened_times(self, z: Array) -> Array:
        return self.whiten(self.times(self._colour(z)))

    def _solve_whitened(self, forces: Array) -> Array:
        """Conjugate gradients on all columns at once, which SciPy's takes one by one."""
        if not self.crossed:
            return forces
        solution, residual, direction = np.zeros_like(forces), forces.copy(), forces
        first = norms = np.einsum("dn,dn->n", forces, forces)
        for _ in range(_MOST_ITERATIONS):
            image = self._whitened_times(direction)
            step = norms / (np.einsum("dn,dn->n", direction, image) + 1e-300)
            solution += step * direction
            residual -= step * image
            before, norms = norms, np.einsum("dn,dn->n", residual, residual)
            if (norms <= _TOLERANCE**2 * first).all():
                break
            direction = residual + norms / (before + 1e-300) * direction
        return solution


def _level_products(first: sparse.csr_array, second: sparse.csr_array, batch: Batch) -> Array:
    """Each level's own block of the symmetric firstᵀ·second, without the rest of that product."""
    left, right = (
        [each[:, c * batch.size : (c + 1) * batch.size] for c in range(batch.width)]
        if batch.width > 1
        else [each]
        for each in (first, second)
    )
    blocks = np.empty((batch.width, batch.width, batch.size))
    for a, b in itertools.combinations_with_replacement(range(batch.width), 2):
        blocks[a, b] = blocks[b, a] = left[a].multiply(right[b]).sum(axis=0)
    return blocks


def _positive(blocks: Array) -> Array:
    """Dropped fill, or rounding, can take away more information than there was."""
    if len(blocks) == 1:
        return blocks.clip(0, None)
    values, axes = np.linalg.eigh(blocks.T)
    return np.ascontiguousarray(np.einsum("jac,jc,jbc->abj", axes, values.clip(0, None), axes))
