"""NUTS on the default regression model, from BlackJAX and from NumPyro."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS

from tests.support.plain import standardised

WARM_UP, DRAWS, PRIOR_SCALE = 500, 1000, 2.5


def _potential(signed, w):
    return jax.nn.softplus(-signed @ w).sum() + w @ w / (2 * PRIOR_SCALE**2)


def _signed(x, y):
    design, in_own_units = standardised(x)
    return jnp.asarray(design * (2.0 * y - 1)[:, None]), lambda draws: in_own_units(
        np.asarray(draws, dtype=float)
    )


def blackjax_nuts(x, y, dense):
    """A function from a seed to draws. Warm-up and sampling are one program, compiled at its first call."""
    signed, in_own_units = _signed(x, y)

    @jax.jit
    def run(key, signed):
        def log_density(w):
            return -_potential(signed, w)

        first, second = jax.random.split(key)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, is_mass_matrix_diagonal=not dense, adaptation_info_fn=lambda *_: None
        )
        (state, tuned), _ = adaptation.run(first, jnp.zeros(signed.shape[1]), WARM_UP)
        kernel = blackjax.nuts(log_density, **tuned)

        def step(state, key):
            state, _ = kernel.step(key, state)
            return state, state.position

        return jax.lax.scan(step, state, jax.random.split(second, DRAWS))[1]

    return lambda seed: in_own_units(run(jax.random.key(seed), signed))


def numpyro_nuts(x, y, seed, warm_up=WARM_UP, draws=DRAWS, **options):
    signed, in_own_units = _signed(x, y)
    kernel = NUTS(potential_fn=lambda w: _potential(signed, w), **options)
    chain = MCMC(kernel, num_warmup=warm_up, num_samples=draws, progress_bar=False)
    chain.run(jax.random.key(seed), init_params=jnp.zeros(signed.shape[1]))
    return in_own_units(chain.get_samples())
