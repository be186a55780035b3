"""Each velocity beside a double loop over its equation, and every method on one known target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist

from evi_service import InputError, sample
from evi_service.engine.core.registry import members
from evi_service.engine.methods import AnyMethod
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.star import Star
from tests.support import plain

METHODS = members(AnyMethod)
STAR = Star().build(Inputs())
X = 0.6 * np.random.default_rng(0).normal(size=(9, 2))
ALL, H = range(len(X)), 0.7
GRADIENTS = plain.star(X)[1]


def kernel(i, j, h=H):
    return np.exp(-((X[i] - X[j]) ** 2).sum() / (2 * h**2))


def slope(i, j, h=H):
    """The kernel's gradient in x_i."""
    return -(X[i] - X[j]) / h**2 * kernel(i, j, h)


def total(i):
    return sum(kernel(i, j) for j in ALL)


def stein_direction(h=H):
    return np.array([sum(-kernel(i, j, h) * GRADIENTS[j] + slope(j, i, h) for j in ALL) for i in ALL])


def velocity(name, **options):
    return METHODS[name](**options).velocity(STAR, X, GRADIENTS)


def test_blob():
    expected = [
        -sum(slope(i, j) / total(i) + slope(i, j) / total(j) for j in ALL) - GRADIENTS[i] for i in ALL
    ]
    assert_allclose(velocity("blob", bandwidth=H), expected, atol=1e-5)


def test_gfsd():
    assert_allclose(
        velocity("gfsd", bandwidth=H), [-sum(slope(i, j) for j in ALL) / total(i) - GRADIENTS[i] for i in ALL]
    )


def test_gfsf():
    matrix = np.array([[kernel(i, j) for j in ALL] for i in ALL])
    assert_allclose(matrix @ velocity("gfsf", bandwidth=H, ridge=1e-8), stein_direction(), atol=1e-4)


def test_svgd():
    assert_allclose(velocity("svgd", bandwidth=H), stein_direction() / len(X))
    assert_allclose(
        velocity("svgd"), stein_direction(np.median(pdist(X)) / np.sqrt(2 * np.log(len(X)))) / len(X)
    )


def matrix_direction(metric, weight, i):
    b = np.mean([(X[p] - X[q]) @ metric @ (X[p] - X[q]) for p in ALL for q in ALL if p != q]) / (
        2 * np.log(len(X))
    )
    terms = []
    for j in ALL:
        k = np.exp(-(X[i] - X[j]) @ metric @ (X[i] - X[j]) / (2 * b))
        score = -GRADIENTS[j] + plain.finite_differences(lambda x: np.log(weight(x)), X[j])
        terms.append(weight(X[j]) * (k * score + k * metric @ (X[i] - X[j]) / b))
    return weight(X[i]) * np.linalg.solve(metric, np.mean(terms, axis=0))


def star_hessian(x):
    heights = [stats.multivariate_normal(*component).pdf(x) for component in plain.star_components()]
    return sum(height * precision for height, (_, precision) in zip(heights, plain.STAR, strict=True)) / sum(
        heights
    )


def test_matrix_svgd():
    average = np.mean([star_hessian(x) for x in X], axis=0)
    assert_allclose(velocity("matrix_svgd"), [matrix_direction(average, lambda x: 1.0, i) for i in ALL])

    metrics = [(star_hessian(x) + average) / 2 for x in X]
    normals = [
        stats.multivariate_normal(x, np.linalg.inv(metric)) for x, metric in zip(X, metrics, strict=True)
    ]
    weights = [lambda x, own=own: own.pdf(x) / sum(normal.pdf(x) for normal in normals) for own in normals]
    expected = [
        sum(matrix_direction(*anchor, i) for anchor in zip(metrics, weights, strict=True)) for i in ALL
    ]
    assert_allclose(velocity("matrix_svgd", preconditioner="mixture"), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["lmc", "sgld"])
def test_a_langevin_step_drifts_downhill_with_the_scheduled_noise(name):
    method = {"name": name, "a": 0.8, "b": 16, "c": 0.5, "iterations": 1}
    start = {"name": "normal", "mean": 3, "scale": 1e-9}
    particles = sample(
        {"target": "gaussian", "method": method, "start": start, "particles": 20_000, "seed": 0}
    ).particles
    assert particles.mean() == pytest.approx(3 - 0.2 * 3, abs=0.015)
    assert particles.var() == pytest.approx(2 * 0.2, rel=0.03)


VARIANTS = [
    *({"name": name} for name in METHODS),
    *({"name": name, "optimizer": "euler", "iterations": 3000} for name in ("blob", "svgd", "gfsd", "gfsf")),
    {"name": "matrix_svgd", "optimizer": "euler"},
    {"name": "matrix_svgd", "preconditioner": "mixture", "iterations": 100},
    {"name": "evi_im", "solver": "lbfgs"},
    {"name": "evi_im", "solver": "adagrad", "iterations": 20},
    {"name": "evi_im", "scheme": "bdf2"},
    {"name": "evi_map", "correction": "always"},
]


@pytest.mark.parametrize("method", VARIANTS, ids=lambda method: " ".join(map(str, method.values())))
def test_every_method_finds_a_correlated_gaussian_from_the_standard_normal(method):
    target = {"name": "gaussian", "mean": [1, -2], "covariance": [[2, 1.2], [1.2, 1]]}
    count = 1000 if method["name"] in ("lmc", "sgld", "evi_map") else 100
    particles = sample(
        {"target": target, "method": method, "start": "normal", "particles": count, "seed": 0}
    ).particles
    assert_allclose(particles.mean(axis=0), [1, -2], atol=0.12)
    assert_allclose(particles.std(axis=0), [np.sqrt(2), 1], rtol=0.15)
    assert np.corrcoef(particles.T)[0, 1] == pytest.approx(1.2 / np.sqrt(2), abs=0.06)


@pytest.mark.parametrize("target", ["banana", "ring", "two_moons", "star", "mixture", "gaussian_mixture"])
@pytest.mark.parametrize("method", ["blob", "svgd", "matrix_svgd", "gfsd", "gfsf", "lmc", "sgld"])
def test_each_baselines_defaults_reach_each_target(method, target):
    result = sample({"target": target, "method": method, "particles": 50, "seed": 1})
    assert result.diagnostics.metrics.energy_distance < 0.15


def test_on_star_evi_im_beats_svgd_and_blob_nearly_matches_its_energy():
    evi, svgd, blob = (
        sample({"preset": "star", "method": m, "seed": 0}).diagnostics.metrics
        for m in ("evi_im", "svgd", "blob")
    )
    assert evi.iterations <= 20 < svgd.iterations == 1000
    assert evi.mmd2 < svgd.mmd2
    assert blob.energy == pytest.approx(evi.energy, abs=0.005)


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"target": "wave", "method": "evi_map"}, "no normaliser"),
        ({"target": "star", "method": {"name": "svgd", "batch_size": 10}}, "no rows"),
        ({"target": "star", "method": "gfsf", "particles": 2001}, "allows 2,000"),
        (
            {"target": "mixture", "method": {"name": "evi_im", "batch_size": 10, "solver": "lbfgs"}},
            "need the solver adagrad",
        ),
        ({"target": "star", "start": "prior"}, "no prior"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused_with_the_reason(request_, reason):
    with pytest.raises(InputError, match=reason):
        sample(request_)


def test_gfsd_is_not_given_a_kernel_so_narrow_that_the_star_shrinks():
    result = sample({"target": "star", "method": "gfsd", "particles": 100, "seed": 0})
    assert result.diagnostics.metrics.mmd2 < 0.05
