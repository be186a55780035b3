"""The compiled twin of `Course.follow`. A tile of chains goes its whole path on one core, without Python."""

import numpy as np

from evi_service.engine.core.compiled.arithmetic import PRODUCT_COST, add_product
from evi_service.engine.core.compiled.kernels import Callee, Kernel, empty_tiles, floats, from_tiles, to_tiles
from evi_service.engine.core.compiled.tracing import LANES, NOWHERE, Memory, Value, loop, when
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces
from evi_service.engine.methods.chains.paths import Course, Places, Steps


class FusedCourse(Course):
    """Only a density with a proper prior has a kernel, so no chain needs stopping far out."""

    def follow(
        self, points: Array, gradient: Array, momentum: Array, steps: Steps, watched: Array
    ) -> tuple[Places, Array, Array]:
        guide, density, frame = self.guide.kernel, self.density.kernel, self.frame
        if guide is None or density is None:
            return super().follow(points, gradient, momentum, steps, watched)
        (count, dim), guided, drifts = points.shape, self.guide is not self.density, steps.kick.shape[1] - 1
        kernel = Kernel(
            _follow,
            2 * dim + max(guide.scratch, density.scratch),
            drifts * (guide.cost + 2 * PRODUCT_COST * frame.block.size) + guided * density.cost,
            dim=dim,
            drifts=drifts,
            mean=floats(frame.mean),
            dense=len(frame.block),
            block=floats(frame.block),
            scales=floats(np.concatenate([np.zeros(len(frame.block)), frame.scales])),
            directions=watched.shape[1],
            watched=floats(watched),
            guide=guide,
            guided=guided,
            density=density,
        )
        states = to_tiles(points, gradient, momentum, *steps)
        paths = empty_tiles(len(states), (drifts + 1) * watched.shape[1])
        paths[:], potentials = 0, np.zeros((len(states), 2, LANES))

        def follow(piece: slice) -> None:
            for tiles in zip(states[piece], paths[piece], potentials[piece], strict=True):
                kernel(*tiles)

        list(map_pieces(follow, len(states), int(LANES * kernel.cost), eager=True))
        points, gradient, momentum = (from_tiles(states[:, i * dim : (i + 1) * dim], count) for i in range(3))
        rough, exact = from_tiles(potentials, count).T
        path = from_tiles(paths, count).reshape(count, drifts + 1, watched.shape[1]).swapaxes(0, 1)
        return Places(points, exact if guided else rough, gradient, rough), momentum, path


def _follow(
    state: Memory,
    path: Memory,
    potentials: Memory,
    scratch: Memory,
    dim: Value,
    drifts: Value,
    mean: Memory,
    dense: Value,
    block: Memory,
    scales: Memory,
    directions: Value,
    watched: Memory,
    guide: Callee,
    guided: Value,
    density: Callee,
) -> None:
    z, gradient, momentum, kick = (state + dim * i for i in range(4))
    spring, stride = kick + (drifts + 1), kick + 2 * (drifts + 1)
    position, force, spare = (scratch + dim * i for i in range(3))
    for done in loop(0, drifts + 1):
        with when(done > 0):
            for i in loop(0, dim):
                z[i] += stride[done] * momentum[i]
                position[i] = mean[i] + scales[i] * z[i]
            add_product(position, block, (dense, dense), z)
            guide(position, force, potentials.only_if(done > drifts - 1), spare)
            for i in loop(0, dim):
                gradient[i] = scales[i] * force[i]
            add_product(gradient, block, (dense, dense), force, transposed=True)
        for i in loop(0, dim):
            momentum[i] -= kick[done] * gradient[i] + spring[done] * z[i]
        add_product(path + done * directions, watched, (dim, directions), z, transposed=True)
    with when(guided > 0):
        density(position, NOWHERE, potentials + 1, spare)
