import itertools

import numpy as np
import pytest

from evi_service import DivergedError, sample
from evi_service.engine.diagnostics.distances import energy_distance
from tests.support import plain
from tests.support.data import DATA


@pytest.mark.parametrize("solver", ["barzilai_borwein", "lbfgs", "adagrad"])
@pytest.mark.parametrize("tau", [0.001, 0.5, 1e9])
def test_every_outer_step_meets_the_theorems_inequality(tau, solver):
    method = {
        "name": "evi_im",
        "tau": tau,
        "bandwidth": 0.1,
        "iterations": 12,
        "inner_iterations": 7,
        "solver": solver,
    }
    result = sample({"target": "star", "method": method, "particles": 60, "seed": 0})
    snapshots = result.trajectory.snapshots
    energies = [plain.kernel_energy(*plain.star(x), x, 0.1)[0] for x in snapshots]
    assert energies == pytest.approx([point.energy for point in result.diagnostics.trace], abs=1e-6)
    assert energies[-1] < energies[0] - 1
    for (before, x), (after, moved) in itertools.pairwise(zip(energies, snapshots, strict=True)):
        assert after - before <= -((moved - x) ** 2).sum(axis=1).mean() / (2 * tau) + 1e-6


@pytest.mark.parametrize("start", ["normal", "informed"])
def test_the_papers_settings_fit_the_star(start):
    rng = np.random.default_rng(0)
    result = sample({"preset": "star", "seed": 0, "start": start})
    # Antithetic draws from each arm, so that the reference's own noise is small.
    z = rng.normal(size=(300, 2))
    z = np.vstack([z, -z]) @ np.linalg.inv(np.linalg.cholesky(z.T @ z / 300)).T
    truth = np.vstack(
        [mean + z @ np.linalg.cholesky(covariance).T for mean, covariance in plain.star_components()]
    )
    assert plain.mmd2(result.particles, truth) < 0.005
    assert result.diagnostics.metrics.mmd2 == pytest.approx(plain.mmd2(result.particles, truth))


@pytest.mark.parametrize("name", ["banana", "ring", "two_moons", "star", "mixture"])
def test_the_default_has_the_right_sds_and_is_ten_times_as_close_as_independent_draws(name):
    rng = np.random.default_rng(0)
    observations = rng.normal(1 - 2 * rng.integers(2, size=1000), 2.5)
    draws = plain.grid_draws(name, 50_000 + 15 * 200, rng, observations)
    truth, independent = draws[:50_000], draws[50_000:].reshape(15, 200, 2)
    target = {"name": name} | ({"observations": observations.tolist()} if name == "mixture" else {})
    result = sample({"target": target, "seed": 0})
    distances = [energy_distance(x, truth)[0] for x in (result.particles, *independent)]
    assert distances[0] < np.median(distances[1:]) / 10
    assert result.particles.std(axis=0) == pytest.approx(truth.std(axis=0), rel=0.05)
    assert (result.diagnostics.verdict, result.diagnostics.settings.method["kernel"]) == ("good", "riesz")


@pytest.mark.real_data
def test_the_papers_mixture_has_both_modes_and_the_right_sds():
    observations = np.loadtxt(DATA / "mixture_observations.csv", skiprows=1)
    particles = sample(
        {"preset": "mixture", "target": {"observations": observations.tolist()}, "seed": 0}
    ).particles
    truth = plain.grid_draws("mixture", 200_000, np.random.default_rng(0), observations)
    assert 0.3 < (particles[:, 1] > 0).mean() < 0.7
    assert particles.std(axis=0) == pytest.approx(truth.std(axis=0), rel=0.05)


def test_bdf2_follows_the_exact_flow_more_closely_than_euler():
    """Far apart, particles feel only V = |x|²/2, and so shrink by exp(−t)."""
    start = np.array([[30.0, 0], [-30.0, 10]])

    def error(scheme):
        method = {"name": "evi_im", "tau": 0.1, "bandwidth": 0.01, "iterations": 10, "scheme": scheme}
        end = sample(
            {"target": "gaussian", "method": method, "start": {"name": "particles", "values": start.tolist()}}
        )
        return np.abs(end.particles - start * np.exp(-1)).max()

    assert error("bdf2") < error("euler") / 4


def test_a_run_stops_once_it_has_converged():
    metrics = sample(
        {"target": "star", "method": {"name": "evi_im", "iterations": 5000}, "seed": 0}
    ).diagnostics.metrics
    assert metrics.converged
    assert metrics.iterations < 100


def test_minibatches_are_said_to_void_the_guarantee():
    result = sample(
        {"target": "mixture", "method": {"name": "evi_im", "batch_size": 100, "iterations": 3}, "seed": 0}
    )
    assert "not guaranteed" in result.diagnostics.warnings[0]
    assert result.diagnostics.settings.method["solver"] == "adagrad"


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ({"name": "lmc", "a": 100}, "method.a"),
        ({"name": "blob", "optimizer": "euler", "learning_rate": 100}, "method.learning_rate"),
        ({"name": "gfsf", "optimizer": "euler", "learning_rate": 100}, "method.learning_rate"),
        ({"name": "matrix_svgd", "optimizer": "euler", "learning_rate": 1e6}, "method.learning_rate"),
    ],
)
def test_a_divergence_names_the_option_to_change(method, option):
    with pytest.raises(DivergedError, match=option):
        sample({"target": "banana", "method": method, "seed": 0})
