"""Each kernel against its NumPy twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.compiled.kernels import can_compile
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.methods.chains.fused_paths import FusedCourse
from evi_service.engine.methods.chains.paths import Course, Steps
from evi_service.engine.methods.evi.bends import Bends, Bent
from evi_service.engine.regression.density.fused import quadrature, sweep
from evi_service.engine.regression.families.logistic import logistic_sweep
from tests.support.data import Errors, moments_of
from tests.support.families import MODELS, example, fit, many_levels, table_of, target_of

pytestmark = pytest.mark.skipif(not can_compile(), reason="kernels cannot be compiled here")


def dense(model, **options):
    return target_of(table_of(example(model, 701)[0]), "y ~ x + g", **MODELS[model], **options)


@pytest.fixture(
    params=[
        (dense, "bernoulli", {}),
        (dense, "binomial", {}),
        (dense, "poisson", {"weights": "n"}),
        (many_levels, "bernoulli", {}),
        (many_levels, "poisson", {"formula": "y ~ factor(g) + offset(x / 2)", "weights": "n"}),
    ],
    ids=lambda case: f"{case[0].__name__}-{case[1]}",
)
def whitened(request):
    """Makes the density anew, as it chooses its way at its first use."""
    make, model, options = request.param
    target = make(model, **options)
    return lambda: target.pulled_back(target.gaussian_fit)


@pytest.mark.parametrize("piece_cost", [10**9, 100])
def test_the_sweep_and_the_quadrature_are_numpys(whitened, piece_cost, monkeypatch):
    for module in (sweep, quadrature):
        monkeypatch.setattr(module, "PIECE_COST", piece_cost)
    density, rng = whitened(), np.random.default_rng(0)
    z = rng.normal(size=(70, density.dim))
    gaussian = Affine(z[0] / 3, np.eye(density.dim) + np.tril(z[1] * z[2, :, None]) / 50)

    def answers(density):
        average = density.gaussian_potential(rng)
        potential, gradient = density.evaluate(z)
        potentials = np.append(potential, density.potential(z))
        return [potentials - potentials.mean(), gradient, density.gradient(z), *average(gaussian)]

    found = answers(density)
    assert density._fused is not None
    monkeypatch.setenv("EVI_COMPILE", "0")
    for ours, plain in zip(found, answers(twin := whitened()), strict=True):
        assert_allclose(ours, plain, atol=2e-3, rtol=2e-6)
    assert twin._fused is None


@pytest.mark.parametrize("guided", [False, True])
def test_a_bent_path_is_numpys(whitened, guided):
    inner, rng = whitened(), np.random.default_rng(0)
    dim, bends = inner.dim, Bends(np.array([-0.5, 0.3]), np.array([0.2, 0.6]), np.array([1, 0.4]))
    density = Bent(inner, bends)
    guide = Bent(inner.pulled_back(Affine(np.zeros(dim), 0.9 * np.eye(dim))), bends) if guided else density
    assert density.kernel and guide.kernel
    z, momentum = rng.normal(0, 0.7, (2, 70, dim))
    frame = Frame(z[0] / 5, np.eye(3) + np.tri(3) / 5, rng.uniform(0.7, 1, dim - 3))
    course, watched = Course(density, guide, frame), rng.normal(size=(dim, 2))
    arguments = (
        z,
        course.at(z).gradient,
        momentum,
        Steps.of(rng.uniform(0.1, 0.4, 70), 4, True, True),
        watched,
    )
    end, *rest = FusedCourse(density, guide, frame).follow(*arguments)
    expected_end, *expected = course.follow(*arguments)
    for ours, plain in zip([*end, *rest], [*expected_end, *expected], strict=True):
        assert_allclose(ours, plain, atol=2e-3, rtol=2e-6)


def test_numpy_alone_gives_the_same_posterior_beside_a_wall(monkeypatch):
    columns = example("bernoulli", 300)[0]
    columns["y"] *= columns["g"] != columns["g"][0]
    compiled = fit(columns, "y ~ x + g")
    monkeypatch.setenv("EVI_COMPILE", "0")
    plain = fit(columns, "y ~ x + g")
    assert plain.diagnostics.sampling_verdict == "good" and plain.diagnostics.metrics.moves
    assert not np.array_equal(plain.particles, compiled.particles)
    assert Errors.of(plain.particles, moments_of(compiled.particles)).accurate


@pytest.mark.parametrize("shape", [(70, 64), (4001, 1), (333, 37)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_logistic_loss_of_each_element_is_the_plain_one(shape, weighted):
    rng = np.random.default_rng(0)
    t = rng.normal(0, 3, shape).astype(np.float32)
    t[:2], weights = [[-60], [60]], rng.uniform(0, 2, len(t)).astype(np.float32) if weighted else None
    losses = np.logaddexp(0, -2 * t.astype(float))
    for with_loss in (False, True):
        loss, slopes = logistic_sweep(t.copy(), weights, with_loss)
        assert_allclose(slopes, np.tanh(t) - 1, atol=1e-6)
    assert_allclose(loss, weights @ losses if weighted else losses.sum(axis=0), rtol=2e-6)
