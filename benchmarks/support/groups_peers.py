"""NUTS on a multilevel regression, non-centred as in Bambi and brms. Each sampler has a chain on each core.

The density is written from docs/groups.md, once for both JAX and PyTensor. Only the columns are the engine's.
"""

import io
import logging
import warnings
from concurrent.futures import ThreadPoolExecutor

import bambi
import jax
import jax.numpy as jnp
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpyro.infer.hmc import hmc

from benchmarks.support.peer_model import PRIOR_SCALE, PeerModel
from evi_service.engine.core.parallel import usable_cores
from evi_service.engine.regression.design.matrices import membership

WARM_UP = 400  # as nutpie's


class MultilevelModel:
    """For a logit, poisson or gaussian model with one or two effects for each level."""

    def __init__(self, case):
        self.fixed, groups, cells = PeerModel(case), case.design.encoding.groups, case.design.train.cells
        self.members = [membership(group, cells) for group in groups]
        self.sds = [
            np.array([cells.moments(column)[1] or 1 for column in each.matrix.T]) for each in self.members
        ]
        self.groups = groups
        self.dim = self.fixed.dim + sum(group.width * (group.size + 1) + len(group.pairs) for group in groups)

    def _parts(self, point, xp):
        """For each group: its prior's log density, its sds and correlation, and its effects in the data's units."""
        at = self.fixed.dim
        for group, sds in zip(self.groups, self.sds, strict=True):
            logs, z = point[at : at + group.width], at + group.width + len(group.pairs)
            noise = [point[z + c * group.size : z + (c + 1) * group.size] for c in range(group.width)]
            prior = (logs - xp.exp(logs)).sum() - sum((each**2).sum() for each in noise) / 2
            spreads = [xp.exp(logs[c]) * self.fixed.unit / sds[c] for c in range(group.width)]
            if group.pairs:
                correlation, rest = xp.tanh(point[z - 1]), 1 / xp.cosh(point[z - 1])
                noise[1], prior = correlation * noise[0] + rest * noise[1], prior + 4 * xp.log(rest)
                spreads.append(correlation)
            yield prior, spreads, [spreads[c] * each for c, each in enumerate(noise)]
            at = z + group.width * group.size

    def log_density(self, point, xp=jnp, softplus=jax.nn.softplus):
        fixed, y, w = self.fixed, self.fixed.outcome.y, point[: self.fixed.count]
        eta = xp.dot(np.asfortranarray(fixed.standardised * fixed.unit), w) + fixed.centre
        total = -(w**2).sum() / (2 * PRIOR_SCALE**2)
        for members, (prior, _, effects) in zip(self.members, self._parts(point, xp), strict=True):
            total += prior
            for column, effect in zip(members.matrix.T, effects, strict=True):
                eta += effect[members.levels] if (column == 1).all() else effect[members.levels] * column
        if fixed.family.name == "gaussian":
            log_sigma = point[fixed.count]
            squares = ((eta - y) ** 2).sum() * xp.exp(-2 * log_sigma) / fixed.unit**2
            return total - squares / 2 - (len(y) - 1) * log_sigma - xp.exp(log_sigma)
        if fixed.family.name == "poisson":
            return total + (eta * y - xp.exp(eta)).sum()
        if fixed.outcome.trials is None:
            return total - softplus(eta * (1 - 2 * y)).sum()
        return total + (eta * y - softplus(eta) * fixed.outcome.trials).sum()

    def report(self, draws):
        draws = np.asarray(draws, float)
        coefficients, extras = np.hsplit(self.fixed.report(draws[:, : self.fixed.dim]), [self.fixed.count])
        _, spreads, effects = zip(*self._parts(draws.T, np), strict=True)
        return np.vstack(
            [coefficients.T, *spreads, extras.T, *(each for group in effects for each in group)]
        ).T


def numpyro_nuts(model):
    """From a number of draws to a sampler. Warm-up and sampling are one program, compiled before the clock starts."""

    def make(draws):
        def chain(key):
            start, step = hmc(lambda point: -model.log_density(point))
            first = jax.random.uniform(key, (model.dim,), minval=-1, maxval=1)
            state = start(first, WARM_UP, rng_key=jax.random.fold_in(key, 1))
            length = WARM_UP + draws // usable_cores()
            return jax.lax.scan(lambda state, _: ((state := step(state)), state.z), state, length=length)[1][
                WARM_UP:
            ]

        compiled = jax.jit(chain).lower(jax.random.key(0)).compile()

        def run(seed):
            with ThreadPoolExecutor(usable_cores()) as pool:
                keys = jax.random.split(jax.random.key(seed), usable_cores())
                chains = list(pool.map(lambda key: np.asarray(compiled(key)), keys))
            return np.array([model.report(each) for each in chains])

        model.report(np.zeros((draws // usable_cores(), model.dim)))
        return run

    return make


def nutpie_nuts(model):
    with pm.Model() as flat:
        pm.Potential("all", model.log_density(pm.Flat("point", shape=model.dim), pt, pt.softplus))
    compiled = nutpie.compile_pymc_model(flat, backend="numba")

    def make(draws):
        def run(seed):
            options = {"chains": usable_cores(), "seed": seed, "progress_bar": False, "save_warmup": False}
            trace = nutpie.sample(compiled, draws=draws // usable_cores(), tune=WARM_UP, **options)
            return np.array([model.report(chain) for chain in trace.posterior["point"].to_numpy()])

        return run

    return make


def bambi_fit(case, **options):
    """With Bambi's own priors and its default run. It has no correlations, so it does a little less than is asked."""
    for library in ("pymc", "bambi"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    frame, target = pd.read_csv(io.BytesIO(case.content)), case.target
    outcome, terms = target["formula"].replace("factor(", "C(").replace("^", "**").split("~")
    outcome = f"p({outcome}, {target['trials']})" if "trials" in target else outcome
    with warnings.catch_warnings(action="ignore"):
        model = bambi.Model(f"{outcome} ~ {terms}", frame, target["family"])
        return model.fit(cores=usable_cores(), progressbar=False, random_seed=0, **options)
