import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from evi_service import InputError, effects, predict
from tests.support import families
from tests.support.families import MODELS, example, fit, table_of, take_apart

FEW = {"particles": 50}


def plain_means(model, particles, x, g, weights):
    """(particles, outcomes) for y ~ x + I(x^2) + g + x:g."""
    design, means = np.column_stack([x, x**2, g == "b", g == "c", x * (g == "b"), x * (g == "c")]), []
    for particle in particles:
        eta, extras = take_apart(model, design, particle)
        if model in ("ordinal", "categorical"):
            means.append(families.level_chances(model, eta, extras))
        else:
            means.append(
                eta if model == "student_t" else families.distribution(model, eta, extras).mean()[:, None]
            )
    return np.average(means, axis=1, weights=weights)


@pytest.mark.parametrize("model", MODELS)
def test_slopes_and_contrasts_are_those_of_a_plain_computation(model):
    columns = example(model)[0]
    x, g, weights = columns["x"], columns["g"], np.arange(150) % 3 + 1
    columns["w"] = weights
    result = fit(columns, "y ~ x + I(x^2) + g + x:g", weights="w", request=FEW, **MODELS[model])
    counted = weights * (columns["n"] if model == "binomial" else 1)

    def means(x, g):
        return plain_means(model, result.particles, x, np.broadcast_to(g, 150), counted)

    baseline = means(x, "a")
    draws = np.hstack(
        [(means(x + 1e-4, g) - means(x - 1e-4, g)) / 2e-4, *(means(x, each) - baseline for each in "bc")]
    )
    found = effects(result, table_of(columns), level=0.8).effects
    assert_allclose(
        [[each.mean, each.lower, each.upper] for each in found],
        np.column_stack([draws.mean(axis=0), *np.quantile(draws, [0.1, 0.9], axis=0)]),
        rtol=1e-5,
        atol=1e-8,
    )
    assert list(dict.fromkeys((each.column, each.level, each.against) for each in found)) == [
        ("x", None, None),
        ("g", "b", "a"),
        ("g", "c", "a"),
    ]


def test_a_slope_is_per_unit_of_the_column_and_not_of_its_logarithm():
    columns = example("gaussian")[0]
    result = fit(columns, "y ~ log(n)")
    (slope,) = effects(result, table_of(columns)).effects
    assert slope.mean == pytest.approx(result.particles[:, 1].mean() * (1 / columns["n"]).mean())


def test_pairs_of_levels_curves_and_chosen_columns():
    columns = example("gaussian")[0]
    result, table = fit(columns, "y ~ x + g"), table_of(columns)
    found = effects(result, table, columns=["g"], contrasts="pairwise", curves=True)
    b, c = result.particles[:, 2:4].mean(axis=0)
    assert_allclose([each.mean for each in found.effects], [b, c, c - b])
    assert_allclose(np.diff(found.curves[0].mean), [b, c - b])
    with pytest.raises(InputError, match="no coefficient for 'n'"):
        effects(result, table, columns=["n"])


def test_a_step_has_a_warning_in_place_of_a_slope_of_zero():
    columns = example("gaussian")[0]
    found = effects(fit(columns, "y ~ I(x > 2)"), table_of(columns))
    assert not found.effects and "makes a step" in found.warnings[0]


def test_a_new_observations_interval_adds_the_noise_to_that_of_the_mean():
    columns = example("gaussian", 2000)[0]
    result = fit(columns, "y ~ x + g")
    found = predict(result, table_of(example("gaussian", 100, seed=1)[0]))
    width = 2 * stats.norm.ppf(0.95) * result.particles[:, -1].mean()
    assert (found.new_upper - found.new_lower).mean() == pytest.approx(width, rel=0.02)
    assert (found.upper - found.lower).max() < width / 8
