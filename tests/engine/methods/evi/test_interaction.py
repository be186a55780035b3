import numpy as np
import pytest
from numpy.testing import assert_allclose

from evi_service.engine.methods.evi import interaction
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.star import Star
from tests.support import plain

RNG = np.random.default_rng(0)
CLOUDS = {
    "plane": RNG.normal(size=(300, 2)),
    "far from the origin": RNG.normal(size=(300, 2)) + 1e7,
    "badly scaled": RNG.normal(size=(300, 2)) * [1e-4, 1e4],
    "with an outlier": np.vstack([RNG.normal(size=(700, 2)), [[1e9, 0]]]),
    "repeated": np.repeat(RNG.normal(size=(50, 2)), 3, axis=0),
    "line": RNG.normal(size=(900, 1)),
    "crowded": 0.2 * RNG.normal(size=(900, 2)),
    "sparse": 8 * RNG.normal(size=(900, 3)),
    "thirty dimensions": 0.05 * RNG.normal(size=(100, 30)),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_energy_and_gradient_match_the_tensor_form(name):
    energy, gradient = interaction.interaction(CLOUDS[name], 0.2)
    expected, expected_gradient = plain.kernel_energy(0, 0, CLOUDS[name], 0.2)
    assert energy == pytest.approx(expected, abs=2e-6)
    assert_allclose(gradient, expected_gradient, atol=2e-4)


@pytest.mark.parametrize("form", [interaction.all_pairs, interaction.near_pairs, interaction.on_grid])
def test_each_form_gives_the_same_sums_and_gradient(form):
    points = 6 * CLOUDS["plane"]
    sums, gradient = form(points)
    assert_allclose(sums, np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 2).sum(axis=1), rtol=3e-6)
    assert_allclose(gradient, plain.kernel_energy(0, 0, points, 1)[1], atol=3e-5)


def test_the_tensor_forms_gradient_matches_finite_differences():
    x = CLOUDS["plane"][:12]
    expected = plain.finite_differences(lambda x: plain.kernel_energy(*plain.star(x), x, 0.5)[0], x) * len(x)
    assert_allclose(plain.kernel_energy(*plain.star(x), x, 0.5)[1], expected, rtol=1e-5, atol=1e-6)


def test_the_whole_energy_on_star_matches_the_textbook():
    x = CLOUDS["plane"]
    energy, gradient = interaction.kernel_energy(Star().build(Inputs()), x, 0.1)
    expected, expected_gradient = plain.kernel_energy(*plain.star(x), x, 0.1)
    assert energy == pytest.approx(expected, abs=1e-6)
    assert_allclose(gradient, expected_gradient, atol=2e-4)
