import numpy as np
import pytest
from numpy.testing import assert_allclose

from evi_service.engine.methods.chains import keeping, moves
from evi_service.engine.methods.chains.guiding import Guides
from evi_service.engine.methods.evi import correction
from evi_service.engine.methods.evi.bends import Bends, Bent
from tests.support import plain
from tests.support.data import Errors, moments_of
from tests.support.families import MODELS, example, fit, table_of, target_of


def with_an_empty_level(model, rows=600):
    """The outcome is at its lowest throughout a small level."""
    columns = example(model, rows)[0]
    rare = np.arange(rows) < 8
    return columns | {"y": columns["y"] * ~rare, "g": np.where(rare, "rare", columns["g"])}


def test_a_bent_density_has_the_maps_jacobian_and_its_own_gradient():
    target = target_of(table_of(example("probit")[0]), "y ~ x + g", **MODELS["probit"])
    bends = Bends(np.array([-1, 0.3]), np.array([0.05, 0.6]), np.array([2, 0.4]))
    bent, z = Bent(target, bends), np.array([[-1.5, 0.7, 0.2, -0.1]])
    jacobian = (bends(z + 1e-6 * np.eye(4)) - bends(z - 1e-6 * np.eye(4))) / 2e-6
    assert_allclose(bent.potential(z), target.potential(bends(z)) - np.linalg.slogdet(jacobian)[1])
    assert_allclose(bent.gradient(z), plain.finite_differences(lambda x: bent.potential(x)[0], z), rtol=1e-5)
    assert_allclose(bent.evaluate(z)[1], bent.gradient(z))


@pytest.mark.parametrize("model", ["bernoulli", "poisson", "negative_binomial", "ordinal"])
def test_bending_at_a_wall_saves_gradients_and_keeps_the_posterior(model, monkeypatch):
    columns = with_an_empty_level(model, 300)
    bent = fit(columns, "y ~ x + g", **MODELS[model])
    monkeypatch.setattr(correction, "fit_bends", lambda *_: None)
    straight = fit(columns, "y ~ x + g", **MODELS[model])
    assert (
        bent.diagnostics.metrics.gradient_evaluations
        < straight.diagnostics.metrics.gradient_evaluations / 1.5
    )
    assert Errors.of(bent.particles, moments_of(straight.particles)).accurate


def test_a_guide_has_nearly_the_densitys_gradient_and_the_finest_is_the_density():
    target = target_of(table_of(with_an_empty_level("bernoulli", 8000)), "y ~ x + g")
    density, rng = target.pulled_back(target.gaussian_fit), np.random.default_rng(0)
    guides, z = Guides(density, rng), rng.normal(0, 0.7, (128, target.dim))
    assert 1e-5 < np.median(np.abs(guides.finer(z).gradient(z) - density.gradient(z))) < 0.1
    assert [guides.finer(z) for _ in range(6)][-1] is density


def test_a_run_that_is_cut_short_says_how_to_go_on():
    request = {"method": {"name": "evi_map", "max_moves": 3}}
    diagnostics = fit(example("gaussian", 5)[0], "y ~ x + n + I(x^2)", request=request).diagnostics
    assert diagnostics.verdict != "good"
    assert "method.max_moves" in " ".join(diagnostics.reasons)


@pytest.mark.parametrize(("model", "judged"), [("poisson", False), ("negative_binomial", True)])
def test_divergences_beside_a_wall_are_counted_and_excused_only_where_v_is_convex(model, judged, monkeypatch):
    monkeypatch.setattr(moves, "_DIVERGENT", 0.02)
    monkeypatch.setattr(keeping, "_MOST_SHORTENINGS", 0)
    diagnostics = fit(with_an_empty_level(model, 300), "y ~ x + g", **MODELS[model]).diagnostics
    assert diagnostics.metrics.divergences > 10
    assert (diagnostics.sampling_verdict != "good") == judged
    assert ("moves diverged" if judged else "ran into a wall") in " ".join(diagnostics.reasons)
