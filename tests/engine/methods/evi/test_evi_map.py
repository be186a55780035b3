import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.calibration import coverage
from evi_service import read_table, sample
from evi_service.engine.core import parallel
from evi_service.engine.methods.evi import evi_map
from tests.support import hard_tables, plain
from tests.support.data import DATA, REFERENCES, Errors, moments_of, reference, regression
from tests.support.hard_tables import as_table, generate, labelled


def fit(x, y, method="auto", seed=0, **options):
    return sample(
        {"target": regression("table", "y", **options), "method": method, "seed": seed},
        {"table": as_table(x, y)},
    )


def by_importance_sampling(x, y, near, count=60_000):
    """The true moments. `near` only places a heavy-tailed proposal; the weights come from the plain formula."""
    design, in_own_units = plain.standardised(x)
    near = np.column_stack([near[:, 0] + near[:, 1:] @ x.mean(axis=0), near[:, 1:] * x.std(axis=0)])
    proposal = stats.multivariate_t(near.mean(axis=0), 1.3 * np.cov(near.T), df=5, seed=0)
    w = proposal.rvs(count)
    # Rows that repeat are summed once.
    rows, repeats = np.unique(design * (2.0 * y - 1)[:, None], axis=0, return_counts=True)
    losses = np.concatenate([np.logaddexp(0, -part @ rows.T) @ repeats for part in np.array_split(w, 200)])
    logs = -losses - (w**2).sum(axis=1) / 12.5 - proposal.logpdf(w)
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 4000
    return moments_of(in_own_units(np.random.default_rng(0).choice(w, 200_000, p=weights / weights.sum())))


@pytest.mark.real_data
@pytest.mark.parametrize("name", REFERENCES)
def test_the_default_matches_nuts_on_real_data(name):
    truth = reference(name)
    tables = {name: read_table((DATA / truth["file"]).read_bytes())}
    for seed in range(5):
        result = sample({"target": regression(name, truth["label"]), "seed": seed}, tables)
        assert result.parameters == truth["parameters"]
        assert result.particles.shape == (1000, len(truth["mean"]))
        assert Errors.of(result.particles, truth).accurate
        assert (result.diagnostics.verdict, result.diagnostics.data.rows_used) == ("good", truth["rows_used"])


def empty_cells(rng, rows=400):
    """Two rare levels, in each of which the label never varies."""
    level = rng.choice(4, rows, p=[0.6, 0.36, 0.03, 0.01])
    return labelled(level[:, None] == np.arange(1, 4), np.array([0, 1, -40, 40])[level], rng)


def tall_empty_cells(rng):
    return empty_cells(rng, 60_000)


@pytest.mark.parametrize(
    "make",
    [
        hard_tables.perfect_separation,
        hard_tables.duplicate_columns,
        hard_tables.one_in_a_thousand,
        hard_tables.scales_apart,
        hard_tables.cauchy_columns,
        hard_tables.one_outlier,
        empty_cells,
        tall_empty_cells,
    ],
)
def test_the_default_is_right_on_awkward_tables(make):
    x, y = generate(make)
    result = fit(x, y)
    truth = by_importance_sampling(
        x.astype(float), y, result.particles, 20_000 if len(x) in range(2000, 9000) else 60_000
    )
    assert Errors.of(result.particles, truth).accurate
    assert result.diagnostics.verdict == "good"


def test_with_more_columns_than_rows_the_unseen_directions_keep_the_prior():
    x, y = generate(hard_tables.more_columns_than_rows)
    result = fit(x, y)
    unseen = np.linalg.svd(plain.standardised(x)[0][:, 1:])[2][len(x) :]
    assert (result.particles[:, 1:] * x.std(axis=0) @ unseen.T).std() == pytest.approx(2.5, rel=0.02)
    assert result.diagnostics.verdict == "good"
    assert any("151 coefficients but only 50 rows" in warning for warning in result.diagnostics.warnings)


def test_without_standardising_huge_duplicate_columns_share_one_effect():
    rng = np.random.default_rng(0)
    z, y = labelled(z := rng.normal(size=(500, 1)), z[:, 0], rng)
    result = fit(np.column_stack([z, z]) * 1e7, y, standardize=False)
    assert (result.particles[:, 1:].sum(axis=1) * 1e7).mean() == pytest.approx(
        fit(z, y).particles[:, 1].mean(), abs=0.03
    )
    assert result.particles[:, 1].std() == pytest.approx(2.5 / np.sqrt(2), rel=0.1)


def test_ninety_percent_intervals_cover_ninety_percent():
    assert coverage(rows=100, columns=9, density=1, tables=150).mean() == pytest.approx(0.9, abs=0.03)


def test_the_map_is_exact_for_a_gaussian_in_many_dimensions():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(40, 40)) * np.geomspace(0.01, 10, 40)
    target = {"name": "gaussian", "mean": list(range(40)), "covariance": (root @ root.T).tolist()}
    result = sample({"target": target, "seed": 0})
    assert_allclose(result.particles.mean(axis=0), range(40), atol=1e-6)
    assert_allclose(np.cov(result.particles.T, ddof=0), root @ root.T, atol=1e-6)
    assert (result.diagnostics.verdict, result.diagnostics.metrics.moves) == ("good", 0)


def test_the_energy_falls_by_at_least_the_theorems_bound():
    method = {"name": "evi_map", "tau": 0.01, "correction": "never"}
    result = sample(
        {
            "target": "gaussian",
            "method": method,
            "start": {"name": "normal", "mean": 4, "scale": 0.1},
            "seed": 0,
        }
    )
    steps = list(itertools.pairwise(zip(result.diagnostics.trace, result.trajectory.snapshots, strict=True)))
    assert len(steps) > 3
    for n, ((before, x), (after, moved)) in enumerate(steps):
        assert (
            after.energy - before.energy <= -((moved - x) ** 2).sum(axis=1).mean() / (2 * 0.01 * 10**n) + 1e-9
        )


def test_moves_are_made_where_the_map_does_not_fit_and_only_there():
    skewed, even = generate(empty_cells), generate(hard_tables.scales_apart)
    assert fit(*skewed).diagnostics.metrics.moves > 0
    assert fit(*even).diagnostics.metrics.moves == 0
    assert fit(*even, {"name": "evi_map", "correction": "always"}).diagnostics.metrics.moves > 0
    uncorrected = fit(*skewed, {"name": "evi_map", "correction": "never"}).diagnostics
    assert uncorrected.verdict == "unreliable"
    assert "method.correction" in uncorrected.reasons[0]


def test_the_particles_do_not_depend_on_the_number_of_cores(monkeypatch):
    x, y = generate(hard_tables.tall_with_empty_cells)
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(parallel, "usable_cores", lambda cores=cores: cores)
        runs.append(fit(x, y).particles)
    assert_array_equal(*runs)


def test_a_wide_smooth_design_goes_straight_to_the_moves_and_loses_nothing_by_it(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2500, 450))
    y = rng.logistic(size=len(x)) < x @ rng.normal(0, 450**-0.5, 450)
    direct = fit(x, y)
    monkeypatch.setattr(evi_map, "_WIDE", 1000)
    mapped = fit(x, y, seed=1)
    assert [
        any("mode's Gaussian" in c for c in r.diagnostics.settings.choices) for r in (direct, mapped)
    ] == [
        True,
        False,
    ]
    assert direct.diagnostics.verdict == mapped.diagnostics.verdict == "good"
    sds = mapped.particles.std(axis=0)
    # Both runs have Monte Carlo error, so these are √2 times the bounds on one.
    assert np.abs((direct.particles.mean(axis=0) - mapped.particles.mean(axis=0)) / sds).max() < 0.21
    assert_allclose(direct.particles.std(axis=0), sds, rtol=0.17)
