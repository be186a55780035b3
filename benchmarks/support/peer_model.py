"""A regression's posterior in JAX, written from docs/regression.md. Only the design's columns are the engine's."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats

from evi_service.engine.regression.design.matrices import encode

PRIOR_SCALE = 2.5
# With so many levels, a peer looks a factor's effects up, and does not multiply by its indicators.
_GATHERED_LEVELS = 30


class PeerModel:
    """A point holds the coefficients of the standardised columns, and then the unconstrained extras."""

    def __init__(self, case):
        encoding, train = case.design.encoding, case.design.train
        self.family, self.outcome, self.intercept = encoding.family, train.outcome, encoding.intercept
        encoded, y, weights = encode(encoding, train.cells), train.outcome.y, train.outcome.weights
        self.x, self.offset = encoded.matrix, 0 if encoded.offset is None else encoded.offset
        self.mean = np.average(self.x, axis=0, weights=train.outcome.expanded)
        self.sd = np.sqrt(np.average((self.x - self.mean) ** 2, axis=0, weights=train.outcome.expanded))
        self.sd[self.sd < 1e-12] = 1
        self.mean[: self.intercept] = 0
        self.mean *= self.intercept or self.family.name == "ordinal"
        self.centre, self.unit = 0.0, 1.0
        if self.family.kind == "counts":
            exposure = np.average(np.exp(self.offset + 0 * y), weights=weights)
            self.centre = float(np.log(np.average(y, weights=weights) / exposure)) * self.intercept
        elif self.family.kind == "numbers":
            self.centre = float(np.average(y, weights=weights))
            self.unit = float(np.sqrt(np.average((y - self.centre) ** 2, weights=weights)))
            self.centre *= self.intercept
        self.shape = len(self.family.predictors), self.x.shape[1]
        self.count = len(encoding.coefficients)
        self.dim = self.count + len(self.family.extras)
        self.priors = {
            encoding.coefficients.index(name): (prior.get("mean", 0), prior["sd"])
            for name, prior in case.target.get("priors", {}).items()
        }
        self.factors, start = [], 0  # each one's columns, and each row's level, of which 0 has no column
        for term in encoding.terms:
            if term.width >= _GATHERED_LEVELS and all(part.variable.levels for part in term.parts):
                columns = np.arange(start, start + term.width)
                self.factors.append(
                    (columns, (self.x[:, columns] @ np.arange(1, term.width + 1)).astype(int))
                )
            start += term.width
        self.dense = np.setdiff1d(np.arange(start), [i for columns, _ in self.factors for i in columns])
        self.standardised = ((self.x - self.mean) / self.sd)[:, self.dense]

    def log_density(self, point):
        w, extras = point[: self.count].reshape(self.shape), point[self.count :]
        eta = jnp.stack([self._predictor(each) for each in w]) * self.unit + (self.centre + self.offset)
        logs, prior = getattr(self, f"_{self.family.name}")(eta, self.outcome.y, extras)
        z = point[: self.count] / PRIOR_SCALE
        for position, (mean, sd) in self.priors.items():
            z = z.at[position].set((self._coefficients(w)[0][position] - mean) / sd)
        return (
            prior - z @ z / 2 + (logs.sum() if self.outcome.weights is None else logs @ self.outcome.weights)
        )

    def report(self, draws):
        with jax.enable_x64():
            return np.asarray(self._reported(np.asarray(draws, float)))

    def _reported(self, draws):
        coefficients, taken = self._coefficients(draws[:, : self.count].reshape(-1, *self.shape))
        extras, name = draws[:, self.count :], self.family.name
        if name == "ordinal":
            extras = _cuts(extras) + taken
        elif name == "negative_binomial":
            extras = np.exp(2 * extras)
        elif self.family.kind == "numbers":
            extras = np.column_stack([self.unit * np.exp(extras[:, 0]), 1 + np.exp(extras[:, 1:])])
        return np.hstack([coefficients, extras])

    def _coefficients(self, w):
        slopes = w * (self.unit / self.sd)
        taken = slopes @ self.mean
        first = (np.arange(self.shape[1]) == 0) * self.intercept
        return (slopes + (self.centre - taken)[..., None] * first).reshape(*w.shape[:-2], -1), taken

    def _predictor(self, w):
        eta = jnp.asarray(self.standardised) @ (w[self.dense] if self.factors else w)
        for columns, levels in self.factors:
            effects = w[columns] / self.sd[columns]
            eta += (jnp.append(0.0, effects) - effects @ self.mean[columns])[levels]
        return eta

    def _log_chance(self, eta):
        return -jax.nn.softplus(-eta) if self.family.link == "logit" else special.log_ndtr(eta)

    def _bernoulli(self, eta, y, extras):
        return self._log_chance(eta[0] * (2 * y - 1)), 0

    def _binomial(self, eta, y, extras):
        return y * self._log_chance(eta[0]) + (self.outcome.trials - y) * self._log_chance(-eta[0]), 0

    def _poisson(self, eta, y, extras):
        return y * eta[0] - jnp.exp(eta[0]), 0

    def _negative_binomial(self, eta, y, extras):
        r, odds = jnp.exp(-2 * extras[0]), eta[0] + 2 * extras[0]
        logs = special.gammaln(y + r) - special.gammaln(r) + y * odds - (y + r) * jax.nn.softplus(odds)
        return logs, _exponential(extras[0])

    def _gaussian(self, eta, y, extras):
        return stats.norm.logpdf(y, eta[0], self.unit * jnp.exp(extras[0])), _exponential(extras[0])

    def _student_t(self, eta, y, extras):
        scale, excess = jnp.exp(extras)
        prior = _exponential(extras[0]) + 2 * extras[1] - 0.1 * excess
        return stats.t.logpdf(y, 1 + excess, eta[0], self.unit * scale), prior

    def _ordinal(self, eta, y, extras):
        cuts, level = _cuts(extras), y.astype(int)
        ends = jnp.pad(cuts, 1, constant_values=(-1e4, 1e4))
        widths = jnp.log(-jnp.expm1(-jnp.diff(ends)))
        logs = (
            widths[level]
            + self._log_chance(ends[level + 1] - eta[0])
            + self._log_chance(eta[0] - ends[level])
        )
        return logs, extras[1:].sum() - cuts @ cuts / (2 * PRIOR_SCALE**2)

    def _categorical(self, eta, y, extras):
        logs = jax.nn.log_softmax(jnp.pad(eta, ((1, 0), (0, 0))), axis=0)
        return (logs * (y == np.arange(len(logs))[:, None])).sum(axis=0), 0


def _exponential(logarithm):
    """The log density of the logarithm of an Exponential(1) variable."""
    return logarithm - jnp.exp(logarithm)


def _cuts(extras):
    return jnp.cumsum(jnp.concatenate([extras[..., :1], jnp.exp(extras[..., 1:])], axis=-1), axis=-1)
