"""EVI-Im's energy against the tensor form, its growth with the particle count, and SVGD against BlackJAX."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.support.measuring import in_turn, live, peak_memory, seconds, show
from evi_service.engine.core.parallel import single_threaded_blas
from evi_service.engine.methods.evi.interaction import kernel_energy
from evi_service.engine.methods.explicit.svgd import Svgd
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.star import Star
from tests.support import plain

STAR = Star().build(Inputs())
BANDWIDTH = 0.1


def _draws(count):
    return STAR.rough_draws(count, np.random.default_rng(0))


def energy():
    rows = []
    for count, repeats in ((200, 50), (2000, 2)):
        x = _draws(count)
        ours, tensor = in_turn(
            lambda x=x: kernel_energy(STAR, x, BANDWIDTH),
            lambda x=x: plain.kernel_energy(*plain.star(x), x, BANDWIDTH),
            repeats=repeats,
        )
        rows.append([f"{count:,}", seconds(ours), seconds(tensor), f"{tensor / ours:.0f}"])
    show("Energy and gradient on star, h = 0.1.", ["Particles", "evi", "N×N×d tensor", "Times faster"], rows)


def growth():
    few, many = _draws(2000), _draws(20_000)
    small, large = in_turn(
        lambda: kernel_energy(STAR, few, BANDWIDTH), lambda: kernel_energy(STAR, many, BANDWIDTH)
    )
    rows = [["One energy and gradient, h = 0.1", seconds(small), seconds(large), f"{large / small:.0f}", ""]]
    with live(workers=1) as service, peak_memory(service.part("worker").children()) as peak:
        jobs = [
            service.api.run({"target": "star", "particles": count, "seed": 0}) for count in (2000, 20_000)
        ]
        small, large = (sum(service.api.diagnostics(job)["timings"].values()) for job in jobs)
    rows.append(
        ["A default job", seconds(small), seconds(large), f"{large / small:.0f}", f"{peak[0] / 1e6:.0f} MB"]
    )
    show("Ten times the particles, on star.", ["Work", "2,000", "20,000", "Ratio", "Worker's peak"], rows)


def _blackjax_svgd(x):
    """Its start, and a compiled step of length one, with the median rule."""
    means, precisions = (jnp.asarray(np.array(part)) for part in zip(*plain.STAR, strict=True))

    def log_density(point):
        return jax.nn.logsumexp(-jnp.einsum("ki,kij,kj->k", point - means, precisions, point - means) / 2)

    svgd = blackjax.svgd(jax.grad(log_density), optax.sgd(1.0))
    return blackjax.vi.svgd.update_median_heuristic(svgd.init(jnp.asarray(x))), jax.jit(svgd.step)


def svgd():
    rows = []
    for count, repeats in ((100, 50), (200, 20), (1000, 2)):
        x = _draws(count)

        def direction(x=x):
            return Svgd().velocity(STAR, x, STAR.gradient(x))

        with jax.enable_x64():
            state, step = _blackjax_svgd(x)
            difference = np.abs(np.asarray(step(state).particles) - x - direction()).max()
        state, step = _blackjax_svgd(x)
        ours, theirs = in_turn(
            lambda x=x: x + direction(), lambda s=state, f=step: jax.block_until_ready(f(s)), repeats=repeats
        )
        rows.append(
            [f"{count:,}", seconds(ours), seconds(theirs), f"{theirs / ours:.1f}", f"{difference:.0e}"]
        )
    headings = [
        "Particles",
        "evi",
        "BlackJAX, float32",
        "Times faster",
        "Largest difference of direction, in float64",
    ]
    show("One SVGD step on star, with the median rule.", headings, rows)


def main():
    with single_threaded_blas():  # as in a job
        energy()
        growth()
        svgd()


if __name__ == "__main__":
    main()
