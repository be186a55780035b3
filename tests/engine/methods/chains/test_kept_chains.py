"""The many-chains sampler on densities whose moments are known, and its diagnostics."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from evi_service.engine.diagnostics.mixing import Mixing
from evi_service.engine.diagnostics.thinning import discrepancies, representatives
from evi_service.engine.methods.chains.chain_evidence import Aims
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.methods.chains.keeping import kept_states
from evi_service.engine.methods.chains.moves import Chains
from evi_service.engine.methods.chains.tuning import Tuner
from evi_service.engine.targets.density import Density


class Given(Density):
    def __init__(self, dim, evaluate):
        self.dim, self._evaluate = dim, evaluate

    def evaluate(self, points):
        return self._evaluate(points)


def run(density, dense=0, seed=0, count=1000, **aims):
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        chains = Chains(density, rng.normal(size=(64, density.dim)), Frame.unit(density.dim, dense), rng)
        *_, final = kept_states(Tuner(chains), count, np.asarray, Aims(**aims))
    names = SimpleNamespace(parameters=[f"x{i}" for i in range(density.dim)])
    return final, final.evidence.findings(names, final.particles)


def log_gammas(dim, shape):
    return Given(dim, lambda x: ((np.exp(x) - shape * x).sum(axis=1), np.exp(x) - shape))


def funnel(points):
    v, x = points[:, 0], points[:, 1:]
    squares = (x**2).sum(axis=1) * np.exp(-v) / 2
    gradient = np.column_stack([v / 9 + 4.5 - squares, x * np.exp(-v)[:, None]])
    return v**2 / 18 + 4.5 * v + squares, gradient


@pytest.mark.parametrize(("dim", "shape"), [(1, 1.0), (500, 4.0)])
def test_skewed_coordinates_meet_the_bounds_with_no_dense_matrix(dim, shape):
    final, findings = run(log_gammas(dim, shape))
    truth = stats.loggamma(shape)
    assert final.particles.shape == (1000, dim) and not findings.objections
    assert np.abs(final.particles.mean(axis=0) - truth.mean()).max() < 0.2 * truth.std()
    assert np.abs(final.particles.std(axis=0) / truth.std() - 1).max() < 0.15
    assert np.abs(np.quantile(final.particles, 0.05, axis=0) - truth.ppf(0.05)).max() < 0.45 * truth.std()


def test_a_dense_block_finds_scales_that_differ_a_thousandfold():
    axes = stats.ortho_group.rvs(6, random_state=0)
    sds = np.geomspace(0.03, 30, 6)
    precision = axes / sds**2 @ axes.T
    final, findings = run(Given(6, lambda x: (np.vecdot(x @ precision, x) / 2, x @ precision)), dense=6)
    assert not findings.objections and final.evaluations < 1500
    assert (final.particles @ axes).std(axis=0) == pytest.approx(sds, rel=0.15)


def test_a_funnel_is_objected_to():
    _, findings = run(Given(10, funnel), evaluations=4000)
    assert findings.objections


def test_a_flat_direction_is_unreliable():
    _, findings = run(Given(2, lambda x: (x[:, 0] ** 2 / 2, x * [1, 0])), evaluations=4000)
    assert findings.objections[0][0] == "unreliable"


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_the_effective_size_and_errors_are_those_of_an_autoregression(memory):
    noise = np.random.default_rng(0).normal(size=(500, 32, 200))
    draws = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]
    mixing = Mixing.of(draws)
    assert np.median(mixing.sizes[0]) == pytest.approx(400 * 32 * (1 - memory) / (1 + memory), rel=0.1)
    flat = draws.reshape(-1, 200)
    seen = np.std([flat.mean(axis=0), flat.std(axis=0), *np.quantile(flat, [0.05, 0.95], axis=0)], axis=1)
    assert np.median(mixing.errors, axis=1) == pytest.approx(seen, rel=0.2)


def test_r_hat_is_arviz_s_split_r_hat():
    arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(40, 8, 1)) + rng.normal(size=(8, 1))
    assert Mixing.of(draws).r_hat[0] == pytest.approx(
        float(arviz.rhat(draws[..., 0].T, method="split")), 1e-4
    )


def test_chosen_particles_are_much_closer_to_the_pool_than_random_ones():
    pool = np.random.default_rng(0).gamma(2, size=(8000, 10))
    chosen = representatives(pool, 500)
    assert len(set(chosen)) == 500
    assert discrepancies(pool[chosen], pool).mean() < discrepancies(pool[:500], pool).mean() / 3
