import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from evi_service.engine.core.compiled import arithmetic
from evi_service.engine.core.compiled.kernels import Kernel, can_compile, floats, from_tiles, to_tiles
from evi_service.engine.core.compiled.tracing import LANES

pytestmark = pytest.mark.skipif(not can_compile(), reason="kernels cannot be compiled here")


def each_lane(points, out, sums, scratch, function):
    out[0] = function(points[0])


def product(points, out, sums, scratch, matrix, rows, columns, transposed):
    arithmetic.add_product(out, matrix, (rows, columns), points, transposed is not None)


@pytest.mark.parametrize(
    ("traced", "plain", "x"),
    [
        (arithmetic.exp, np.exp, np.linspace(-80, 80, 5000)),
        (arithmetic.log, np.log, np.geomspace(2, 1e30, 5000)),
        (arithmetic.log, np.log, np.geomspace(1e-30, 0.8, 5000)),
        (arithmetic.log1p, np.log1p, np.geomspace(1e-20, 1, 5000)),
        (arithmetic.sqrt, np.sqrt, np.geomspace(1e-20, 1e20, 500)),
        (lambda x: arithmetic.softplus(x)[0], lambda x: np.logaddexp(0, x), np.linspace(-40, 500, 5000)),
        (lambda x: arithmetic.softplus(x)[1], special.expit, np.linspace(-40, 500, 5000)),
    ],
)
def test_a_function_is_numpys_to_within_float32_and_keeps_a_nan(traced, plain, x):
    x, kernel = floats(np.append(x, np.nan)), Kernel(each_lane, 0, 1, function=traced)
    for tile in (tiles := to_tiles(x[:, None])):
        kernel(tile, tile, None)
    found = from_tiles(tiles, len(x))[:, 0]
    assert_allclose(found[:-1], plain(x[:-1].astype(float)), rtol=5e-6)
    assert np.isnan(found[-1]) or traced is arithmetic.log


@pytest.mark.parametrize("transposed", [None, True])
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (6, 12), (13, 2), (0, 3)])
def test_a_product_of_any_shape_is_added_and_touches_nothing_else(shape, transposed):
    rng = np.random.default_rng(0)
    matrix = floats(rng.normal(size=shape))
    used = matrix.T if transposed else matrix
    tile, out = (floats(rng.normal(size=(size, LANES))) for size in (used.shape[1], len(used) + 6))
    expected = out + np.vstack([used @ tile, np.zeros((6, LANES))])
    Kernel(product, 0, 1, matrix=matrix, rows=shape[0], columns=shape[1], transposed=transposed)(
        tile, out, None
    )
    assert_allclose(out, expected, atol=1e-5)


@pytest.mark.parametrize("count", [1, LANES, LANES + 1])
def test_points_come_back_from_tiles(count):
    points = np.arange(5.0 * count).reshape(count, 5)
    assert_array_equal(from_tiles(to_tiles(points[:, :2], points[:, 2:]), count), points)
