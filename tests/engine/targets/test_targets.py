import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from evi_service import InputError, sample
from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.request import SampleRequest
from evi_service.engine.targets.base import Inputs
from tests.support import plain
from tests.support.data import regression
from tests.support.hard_tables import as_table, labelled

OBSERVATIONS = np.random.default_rng(0).normal(0, 2.7, 200).tolist()
COVARIANCES = [[[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 0.5]], np.diag([0.3, 1, 2]).tolist()]
TARGETS = [
    *({"name": name} for name in ("banana", "ring", "two_moons", "wave", "star", "mixture")),
    {"name": "gaussian", "mean": [1, 2, 3], "covariance": COVARIANCES[0]},
    {
        "name": "gaussian_mixture",
        "means": [[0, 0, 0], [1, -1, 2]],
        "covariances": COVARIANCES,
        "weights": [1, 3],
    },
    regression("table", "y", standardize=False),
]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def build(options, x=None, y=None):
    if x is None:
        x = np.random.default_rng(0).normal(size=(40, 3))
        y = x[:, 0] > x[:, 1] ** 2 - 1
    return SampleRequest(target=options).target.build(Inputs({"table": as_table(x, y)}))


@pytest.mark.parametrize("options", TARGETS, ids=lambda options: options["name"])
def test_gradient_matches_finite_differences(options, rng):
    target = build(options)
    points = rng.normal(size=(6, target.dim))
    expected = plain.finite_differences(lambda x: target.potential(x).sum(), points)
    assert_allclose(target.gradient(points), expected, rtol=1e-5, atol=1e-5)
    assert_allclose(target.evaluate(points)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["banana", "ring", "two_moons", "wave", "star", "mixture"])
def test_potential_is_the_papers_density_up_to_a_constant(name, rng):
    target = build({"name": name} | ({"observations": OBSERVATIONS} if name == "mixture" else {}))
    points = rng.normal(size=(20, 2))
    assert np.ptp(target.potential(points) + plain.log_density(name, *points.T, OBSERVATIONS)) < 1e-9


def test_gaussian_mixture_is_its_weighted_components(rng):
    points = rng.normal(size=(10, 3))
    parts = [
        stats.multivariate_normal(m, c).pdf(points)
        for m, c in zip(TARGETS[7]["means"], COVARIANCES, strict=True)
    ]
    assert_allclose(np.exp(-build(TARGETS[7]).potential(points)), 0.25 * parts[0] + 0.75 * parts[1])


def test_quadrature_gives_the_bananas_closed_form_moments():
    exact = build({"name": "banana"}).exact
    assert_allclose(exact.mean, [0, 0], atol=1e-5)
    assert_allclose(exact.sd, [1, np.sqrt(0.19)], rtol=1e-4)


def test_quadrature_finds_tiny_modes_that_are_far_apart(rng):
    observations = np.concatenate([rng.normal(-200, 2.5, 100), rng.normal(200, 2.5, 100)])
    draws = build({"name": "mixture", "observations": observations.tolist()}).rough_draws(100, rng)
    assert np.abs(draws[:, 1]).min() > 300
    assert np.abs(draws).std(axis=0).max() < 1


@pytest.mark.parametrize(
    "options", [{"name": "mixture"}, regression("table", "y")], ids=["mixture", "regression"]
)
def test_minibatch_gradient_is_unbiased(options, rng):
    target = build(options)
    points = rng.normal(size=(2, target.dim))
    estimates = np.array([target.batch_gradient(points, 10, rng) for _ in range(2000)])
    assert (np.abs(estimates.mean(axis=0) - target.gradient(points)) < 4 * stats.sem(estimates)).all()


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-5, 1, 1e9)], ids=["even", "badly scaled"])
@pytest.mark.parametrize("rows", [300, 30_000])
def test_float32_sweeps_match_the_plain_formula(scales, rows, rng):
    x, y = labelled(z := rng.standard_t(3, size=(rows, 3)), z.sum(axis=1), rng)
    x = x * scales + 100 * np.array(scales)
    target, design = build(regression("table", "y"), x, y), plain.standardised(x)[0]
    z = rng.normal(size=(250, 4))
    whitening = target.gaussian_fit
    potential, gradient = plain.logistic(design, y, whitening(z), 2.5)

    assert_allclose(target.potential(whitening(z)), potential, rtol=2e-6)
    assert_allclose(target.gradient(whitening(z)) @ whitening.factor, gradient @ whitening.factor, atol=1e-3)
    whitened = target.pulled_back(whitening)
    assert (whitened.potential(z) - potential).std() < 2e-3
    assert_allclose(whitened.gradient(z), gradient @ whitening.factor, atol=1e-3)
    assert (whitened.condensed().potential(z) - potential).std() < 0.03
    assert (whitened.guides(z, rng)(1).potential(z) - potential).std() < 0.1


def test_quadrature_over_rows_matches_the_mean_over_base_points(rng):
    target = build(regression("table", "y"))
    whitened = target.pulled_back(target.gaussian_fit)
    flow = Affine(0.3 * rng.normal(size=4), np.eye(4) + np.tril(0.1 * rng.normal(size=(4, 4))))
    z = base_points(2**16, 4, rng)
    potential, gradient = whitened.evaluate(flow(z))
    value, by_mean, by_factor = whitened.gaussian_potential(rng)(flow)
    assert value == pytest.approx(potential.mean(), abs=2e-3)
    assert_allclose(by_mean, gradient.mean(axis=0), atol=3e-3)
    assert_allclose(by_factor, gradient.T @ z / len(z), atol=5e-3)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"name": "gaussian", "covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"name": "gaussian", "covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"name": "gaussian", "mean": [0, 0, 0], "covariance": [[1, 0], [0, 1]]}, "must be 3 by 3"),
        ({"name": "gaussian", "mean": [1e12], "covariance": [[1e-6]]}, "too small"),
        ({"name": "gaussian_mixture", "means": [[0], [1, 2]]}, "Give every mean as many"),
        ({"name": "gaussian_mixture", "means": [[0] * 500] * 11}, "covariance entries"),
        ({"name": "gaussian_mixture", "weights": [1]}, "2 means but 1 weights"),
    ],
)
def test_a_malformed_gaussian_is_refused_with_its_cause(target, cause):
    with pytest.raises(InputError, match=cause):
        sample({"target": target})
