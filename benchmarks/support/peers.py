"""NUTS on a regression, from BlackJAX, nutpie and Bambi. Each gives draws as (chains, draws, parameters)."""

import logging
import warnings
from types import SimpleNamespace

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.cases import HARD
from benchmarks.support.peer_model import PRIOR_SCALE, PeerModel
from evi_service.engine.core.parallel import usable_cores

WARM_UP, DRAWS = 500, 1000
_REFERENCE_CHAINS, _REFERENCE_DRAWS = 2, 4000


def effective_size(draws):
    """The least bulk or tail effective sample size of any parameter."""
    import arviz

    dataset = arviz.convert_to_dataset(draws)
    return min(float(arviz.ess(dataset, method=method)["x"].min()) for method in ("bulk", "tail"))


def blackjax_nuts(model, dense, draws=DRAWS, warm_up=WARM_UP, **options):
    """A function from a seed to draws. Warm-up and sampling are one program, which is compiled now."""

    def run(key):
        first, second = jax.random.split(key)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            model.log_density,
            is_mass_matrix_diagonal=not dense,
            adaptation_info_fn=lambda *_: None,
            **options,
        )
        (state, tuned), _ = adaptation.run(first, jnp.zeros(model.dim), warm_up)
        kernel = blackjax.nuts(model.log_density, **tuned)

        def step(state, key):
            state, _ = kernel.step(key, state)
            return state, state.position

        return jax.lax.scan(step, state, jax.random.split(second, draws))[1]

    compiled = jax.jit(run).lower(jax.random.key(0)).compile()
    model.report(np.zeros((draws, model.dim)))
    return lambda seed: model.report(compiled(jax.random.key(seed)))[None]


def reference_draws(case):
    """The engine's particles only set the coordinates, which shortens NUTS's paths and cannot bias it."""
    model, near = PeerModel(case), case.planned.from_reported(case.fit(0, particles=2000).particles)
    mean, root = near.mean(axis=0), np.linalg.cholesky(np.cov(near.T))
    whitened = SimpleNamespace(
        dim=model.dim,
        log_density=lambda z: model.log_density(mean + jnp.asarray(root) @ z),
        report=lambda z: model.report(mean + np.asarray(z) @ root.T),
    )
    with jax.enable_x64(case.name not in HARD):  # those take long, and float32 is exact enough for them
        run = blackjax_nuts(whitened, False, _REFERENCE_DRAWS, 300)
        return np.concatenate([run(seed) for seed in range(_REFERENCE_CHAINS)])


def compile_nutpie(model):
    """For a logistic regression. Numba is the faster of nutpie's two backends on a CPU."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    signs = 2 * model.outcome.y - 1
    with pm.Model() as pymc_model:
        w = pm.Normal("w", 0, PRIOR_SCALE, shape=model.dim)
        eta = pt.dot(np.asfortranarray(model.standardised), w[model.dense] if model.factors else w)
        for columns, levels in model.factors:
            effects = w[columns] / model.sd[columns]
            eta += (pt.concatenate([[0.0], effects]) - pt.dot(effects, model.mean[columns]))[levels]
        pm.Potential("rows", -pt.softplus(-signs * eta).sum())
    return nutpie.compile_pymc_model(pymc_model, backend="numba")


def nutpie_nuts(model, compiled, low_rank, draws=DRAWS):
    """A chain on each core, with nutpie's own length of warm-up."""
    import nutpie

    def run(seed):
        trace = nutpie.sample(
            compiled,
            draws=draws // usable_cores(),
            chains=usable_cores(),
            seed=seed,
            progress_bar=False,
            save_warmup=False,
            low_rank_modified_mass_matrix=low_rank,
        )
        return np.array([model.report(chain) for chain in trace.posterior["w"].to_numpy()])

    return run


def bambi_nuts(model, draws=DRAWS):
    """A logistic regression as a user of Bambi meets it: built, compiled and sampled, with a chain on each core."""
    import bambi
    import pandas as pd

    logging.getLogger("pymc").setLevel(logging.ERROR)
    logging.getLogger("bambi").setLevel(logging.ERROR)
    frame, matrix = pd.DataFrame({"y": model.outcome.y}), ((model.x - model.mean) / model.sd)[:, 1:]
    priors = {name: bambi.Prior("Normal", mu=0, sigma=PRIOR_SCALE) for name in ("Intercept", "common")}

    def run(seed):
        # One matrix term compiles several times faster than a term for each column.
        built = bambi.Model("y ~ I(x)", frame, "bernoulli", priors, extra_namespace={"x": matrix})
        with warnings.catch_warnings(action="ignore"):
            posterior = built.fit(
                draws // usable_cores(),
                WARM_UP,
                chains=usable_cores(),
                cores=usable_cores(),
                random_seed=seed,
                progressbar=False,
                compute_convergence_checks=False,
            ).posterior
        chains = np.dstack([posterior["Intercept"].to_numpy(), posterior["I(x)"].to_numpy()])
        return np.array([model.report(chain) for chain in chains])

    return run
