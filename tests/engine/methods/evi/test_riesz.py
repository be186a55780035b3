"""The Riesz energy beside its plain form, and the runs that descend it."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from evi_service import InputError, sample
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.evi import riesz
from evi_service.engine.methods.evi.flows import RieszFlow
from evi_service.engine.methods.evi.strata import stratified_draws
from evi_service.engine.targets.banana import Banana
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.gaussian import Gaussian
from evi_service.engine.targets.gaussian_mixture import GaussianMixture
from tests.support import plain

RIESZ = {"name": "evi_im", "kernel": "riesz"}
RNG = np.random.default_rng(0)
CLOUDS = {
    "plane": RNG.normal(size=(300, 2)),
    "two particles": RNG.normal(size=(2, 3)),
    "far from the origin": RNG.normal(size=(300, 2)) + 1e5,
    "badly scaled": RNG.normal(size=(300, 2)) * [1e-4, 1e4],
    "many, with an outlier": np.vstack([RNG.normal(size=(700, 2)), [[1e6, 0]]]),
    "line": RNG.normal(size=(900, 1)),
    "space": RNG.normal(size=(900, 3)),
    "thirty dimensions": RNG.normal(size=(100, 30)),
}
BANANA_SDS = [1, np.sqrt(0.19)]


def plain_riesz(x, s):
    """The term and N times its gradient, from an N×N×d tensor of differences."""
    count, dim = x.shape
    differences = x[:, None] - x[None]
    squares = (differences**2).sum(axis=2) + np.diag(np.full(count, np.inf))
    logs = -s / 2 * np.log(squares)
    weights = special.softmax(logs, axis=1)
    gradient = -dim * (((weights + weights.T) / squares)[:, :, None] * differences).sum(axis=1)
    return dim / s * special.logsumexp(logs, axis=1).mean(), gradient


@pytest.mark.parametrize("name", CLOUDS)
def test_energy_and_gradient_match_the_tensor_form(name):
    x = CLOUDS[name]
    energy, gradient, _ = riesz.riesz_interaction(x, 8 * x.shape[1], x[:, :0])
    expected, expected_gradient = plain_riesz(x, 8 * x.shape[1])
    assert energy == pytest.approx(expected, abs=1e-5)
    lengths = np.linalg.norm(expected_gradient, axis=1)
    assert (
        np.linalg.norm(gradient - expected_gradient, axis=1) < 1e-3 * (lengths + np.median(lengths))
    ).all()


@pytest.mark.parametrize("neighbours", [2, 21])
def test_the_tree_agrees_with_all_pairs_however_few_neighbours_it_lists(neighbours):
    x, log_caps = CLOUDS["plane"], np.linspace(-4, 0, 300)[:, None]
    found, expected = (
        riesz.near_pairs(x, 16, log_caps, neighbours),
        riesz.all_pairs(x, 16, log_caps, np.arange(300)),
    )
    assert_allclose(found[0], expected[0], atol=1e-5)
    assert_allclose(found[1], expected[1], atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        Banana(),
        Gaussian(mean=[1, 2, 3, 4, 5]),
        GaussianMixture(
            means=[[0, 0, 0], [1, 1, 0]],
            covariances=[np.diag(d).tolist() for d in ([1, 0.01, 0.1], [0.2, 1, 1])],
        ),
    ],
    ids=lambda options: options.name,
)
def test_the_whole_gradient_matches_finite_differences(options):
    target, rng = options.build(Inputs()), np.random.default_rng(0)
    flow = RieszFlow(Problem(target, target.rough_draws(16, rng), True, rng), 4 * target.dim)
    expected = 16 * plain.finite_differences(lambda x: flow.energy(x)[0], flow.start, step=1e-3)
    assert_allclose(flow.energy(flow.start)[1], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("count", [60, 900])
def test_coincident_particles_have_a_finite_energy_and_gradient(count):
    x = np.repeat(CLOUDS["plane"][: count // 3], 3, axis=0)
    assert all(np.isfinite(part).all() for part in riesz.riesz_interaction(x, 16, np.zeros((count, 1))))


@pytest.mark.parametrize("name", ["evi_im", "blob"])
def test_a_start_of_identical_particles_is_parted_and_spreads(name):
    start = {"name": "particles", "values": [[0.5, 0]] * 100}
    result = sample({"target": "gaussian", "method": RIESZ | {"name": name}, "start": start, "seed": 0})
    assert_allclose(result.particles.std(axis=0), 1, rtol=0.05)


@pytest.mark.parametrize("solver", ["barzilai_borwein", "lbfgs", "adagrad"])
@pytest.mark.parametrize("tau", [0.001, 0.5, 1e9])
def test_every_outer_step_meets_the_theorems_inequality(tau, solver):
    """On the standard normal, the flow's coordinates are the target's own."""
    method = RIESZ | {"tau": tau, "iterations": 10, "inner_iterations": 7, "solver": solver, "tolerance": 0}
    start = {"name": "normal", "mean": 2, "scale": 0.3}
    result = sample({"target": "gaussian", "method": method, "start": start, "particles": 60, "seed": 0})
    snapshots = result.trajectory.snapshots
    energies = [plain_riesz(x, 8)[0] + (x**2).sum(axis=1).mean() / 2 + np.log(2 * np.pi) for x in snapshots]
    assert energies == pytest.approx([point.energy for point in result.diagnostics.trace], abs=1e-5)
    assert energies[-1] < energies[0] - 0.5
    for (before, x), (after, moved) in itertools.pairwise(zip(energies, snapshots, strict=True)):
        assert after - before <= -((moved - x) ** 2).sum(axis=1).mean() / (2 * tau) + 1e-5


@pytest.mark.parametrize("start", ["informed", "normal"])
def test_the_bananas_thin_ends_are_not_overfilled_however_long_the_run(start):
    method = RIESZ | {"tolerance": 0, "iterations": 20}
    result = sample({"target": "banana", "method": method, "start": start, "seed": 0})
    assert_allclose(result.particles.std(axis=0), BANANA_SDS, rtol=0.05)
    assert (np.diff([point.energy for point in result.diagnostics.trace]) <= 0).all()


@pytest.mark.parametrize(
    "method",
    [
        RIESZ,
        RIESZ | {"scheme": "bdf2"},
        RIESZ | {"name": "blob"},
        RIESZ | {"name": "blob", "optimizer": "euler", "iterations": 2000},
    ],
    ids=lambda method: " ".join(map(str, method.values())),
)
def test_the_spread_is_kept_in_ten_badly_scaled_dimensions(method):
    sds = np.geomspace(0.01, 100, 10)
    target = {"name": "gaussian", "mean": sds.tolist(), "covariance": np.diag(sds**2).tolist()}
    result = sample({"target": target, "method": method, "seed": 0})
    assert_allclose(result.particles.std(axis=0), sds, rtol=0.05)
    assert result.diagnostics.verdict == "good"


def test_the_settings_of_a_run_repeat_it():
    request = {"target": "ring", "particles": 60, "seed": 0}
    first = sample(request | {"method": RIESZ})
    settings = first.diagnostics.settings.method
    assert (settings["exponent"], settings["bandwidth"], first.diagnostics.metrics.converged) == (
        8,
        None,
        True,
    )
    assert_array_equal(sample(request | {"method": settings}).particles, first.particles)


@pytest.mark.parametrize("name", ["evi_im", "blob"])
def test_a_preset_gives_way_to_the_kernel(name):
    result = sample({"preset": "star", "method": RIESZ | {"name": name}, "seed": 0})
    assert_allclose(result.particles.std(axis=0), np.sqrt((1.5**2 + 1.01) / 2), rtol=0.1)


@pytest.mark.parametrize("name", ["evi_im", "blob"])
def test_minibatches_reach_the_mixtures_modes(name):
    method = RIESZ | {"name": name, "batch_size": 250, "iterations": 3 if name == "evi_im" else 300}
    result = sample({"target": "mixture", "method": method, "start": "informed", "particles": 60, "seed": 0})
    assert result.diagnostics.metrics.energy is None
    assert result.diagnostics.metrics.energy_distance < 0.03


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (RIESZ | {"bandwidth": 0.1}, "bandwidth applies to the kernel gaussian"),
        ({"name": "blob", "exponent": 8}, "exponent applies to the kernel riesz"),
    ],
)
def test_an_option_of_the_other_kernel_is_refused(method, reason):
    with pytest.raises(InputError, match=reason):
        sample({"target": "star", "method": method})


def test_the_thin_ends_of_a_model_are_found_and_not_overfilled():
    model = {
        "name": "model",
        "parameters": ["a", "b"],
        "code": "a ~ normal(0, 1)\nb ~ normal(0.3 - 0.3 * a**2, 0.1)",
    }
    result = sample({"target": model, "method": RIESZ, "seed": 0})
    assert_allclose(result.particles.std(axis=0), BANANA_SDS, rtol=0.07)


def test_many_particles_are_found_by_the_tree(monkeypatch):
    rows, all_pairs = [], riesz.all_pairs
    monkeypatch.setattr(riesz, "all_pairs", lambda *given: rows.append(len(given[3])) or all_pairs(*given))
    result = sample({"target": "banana", "particles": 1500, "seed": 0})
    assert_allclose(result.particles.std(axis=0), BANANA_SDS, rtol=0.02)
    assert max(rows) < 1500 / 5


def test_strata_of_a_line_are_its_quantiles():
    target = Gaussian(mean=[3], covariance=[[4]]).build(Inputs())
    points = stratified_draws(target, target.gaussian_fit, 101, np.random.default_rng(0))
    assert_allclose(special.ndtr((np.sort(points[:, 0]) - 3) / 2), (np.arange(101) + 0.5) / 101, atol=0.01)


def two_modes(dim, variances):
    means = [[0] * dim, [6] + [0] * (dim - 1)]
    covariances = [np.eye(dim).tolist(), np.diag(variances * np.ones(dim)).tolist()]
    return {"name": "gaussian_mixture", "means": means, "covariances": covariances}


@pytest.mark.parametrize(
    ("request_", "chosen"),
    [
        ({"target": two_modes(1, 0.02)}, "riesz"),
        ({"target": two_modes(3, 0.1)}, "riesz"),
        ({"target": two_modes(12, 1)}, "riesz"),
        ({"target": two_modes(12, np.geomspace(0.01, 4, 12))}, "lmc"),
        ({"target": two_modes(4, 1), "particles": 6000}, "lmc"),
    ],
)
def test_auto_takes_the_kernel_for_modes_of_one_shape_and_chains_otherwise(request_, chosen):
    diagnostics = sample(request_ | {"seed": 0}).diagnostics
    method = diagnostics.settings.method
    assert (method.get("kernel", method["name"]), diagnostics.verdict) == (chosen, "good")
    if chosen == "riesz":
        chains = sample(request_ | {"method": {"name": "lmc", "iterations": 200}, "seed": 0})
        assert diagnostics.metrics.energy_distance < chains.diagnostics.metrics.energy_distance / 2
