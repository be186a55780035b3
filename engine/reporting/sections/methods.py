"""What a paper's methods section needs: the model, the priors, the sampler and the versions."""

import functools
import platform
from collections.abc import Iterator
from importlib import metadata

from evi_service.engine.regression.report import DataUsed
from evi_service.engine.reporting.document import Section
from evi_service.engine.reporting.numbers import counted, listed, short
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.tables import make_table

_PAPER = "Wang, Chen, Liu and Kang, 2021"
_SAMPLERS = {
    "evi_map": f"an affine map fitted by energetic variational inference (an extension of {_PAPER})",
    "evi_im": f"energetic variational inference with implicit Euler steps (EVI-Im; {_PAPER})",
    "hmc": "Hamiltonian Monte Carlo in many chains",
    "lmc": "Langevin Monte Carlo",
    "svgd": "Stein variational gradient descent",
}
_FAMILIES = {"bernoulli": "Bernoulli", "poisson": "Poisson", "gaussian": "Gaussian", "student_t": "Student t"}
# By the stem of an extra parameter's name.
EXTRA_PRIORS = {
    "sigma": "Exponential, with mean sd({outcome})",
    "nu": "1 + Gamma(shape 2, rate 0.1)",
    "dispersion": "Exponential(1) on its square root, where the variance is μ + dispersion·μ²",
    "cut": "Normal(0, {scale}) each, in order, with the columns centred",
}


def methods_section(subject: Subject) -> Section:
    model = _model(subject) if subject.encoding is None else _regression(subject)
    tables = []
    if subject.encoding is not None:
        note = "Normal(mean, sd). The sd of a column or of the outcome is that of the training rows."
        tables.append(make_table("Priors", ["Parameter", "Prior"], list(_priors(subject)), note, 2))
    elif code := subject.diagnostics.settings.target.get("code"):
        lines = [(i, words) for i, words in enumerate(code.splitlines(), 1) if words.strip()]
        note = "A parameter with no ~ has a flat prior."
        tables.append(make_table("The model and its priors", ["Line", "Code"], lines, note, 2))
    note = "Of the software that wrote this report."
    tables.append(make_table("Versions", ["Software", "Version"], list(versions().items()), note, 2))
    choices = subject.diagnostics.settings.choices if subject.encoding is None else []
    paragraph = " ".join([*model, *_sampling(subject)])
    return Section(name="methods", title="Methods", paragraphs=[paragraph, *choices], tables=tables)


def rows_in_words(data: DataUsed) -> str:
    more = "" if data.observations is None else f", which stand for {data.observations:,.0f} observations"
    return counted(data.rows_used, "row") + more


@functools.cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("evi-service", "numpy", "scipy", "polars")}
    return packages | {"Python": platform.python_version()}


def _model(subject: Subject) -> Iterator[str]:
    target = subject.diagnostics.settings.target
    values = counted(len(subject.diagnostics.summary), "reported value")
    if "code" in target:
        yield f"We sampled the posterior of the Bayesian model below, which has {values}."
    else:
        yield f"We sampled the target {target['name']}, which has {values}."


def _regression(subject: Subject) -> Iterator[str]:
    encoding, data, target = subject.regression, subject.diagnostics.data, subject.diagnostics.settings.target
    assert data is not None
    response, family = encoding.response, encoding.family
    distribution = _FAMILIES.get(family.name, family.name.replace("_", " "))
    formula = encoding.describe().rpartition(" (")[0]
    yield (
        f"We fitted a Bayesian {'multilevel ' * bool(encoding.groups)}regression, {formula}, with the "
        f"{distribution} family and the {family.link} link, to {rows_in_words(data)}."
    )
    if any(column not in formula for column in data.features):  # a long formula is cut short
        yield f"Its columns were {listed(data.features, 200)}."
    if response.positive is not None:
        yield f"The event was {response.variable.name} = {response.positive}."
    elif family.levels:
        yield f"The outcome's levels were {listed(family.levels, 12)}{', in that order' * family.ordered}."
    for role, variable in (("number of trials", response.trials), ("frequency", response.weights)):
        if variable is not None:
            yield f"Each row's {role} was given by {listed(list(variable.expression.columns()))}."
    if codes := [
        *data.missing,
        *(f"{c} in {n}" for n, _, c in (each.rpartition(":") for each in data.missing_in)),
    ]:
        yield f"We read {listed(codes, 12)} as missing."
    if data.blank_no:
        yield f"We read a blank in {listed(data.blank_no)} as no."
    if accepted := [
        each.replace("_", " ", each.split(":")[0].count("_")) for each in target.get("accept", [])
    ]:
        yield f"We set aside the software's concern{'s' * (len(accepted) > 1)} about {listed(accepted, 12)}."
    if data.rows_dropped:
        yield f"Missing values kept {counted(data.rows_dropped, 'more row')} out of the fit."
    if data.test_rows:
        yield f"Another {counted(data.test_rows, 'row')} served only for testing."
    if found := encoding.baselines():
        yield f"Factors were set against {listed([f'{name} = {level}' for name, level in found.items()], 12)}."
    if encoding.groups:
        yield f"Effects varied over {listed([f'{g.size:,} levels of {g.name}' for g in encoding.groups])}."
    own = f", but for {listed(list(target['priors']))}, whose priors we chose" if target.get("priors") else ""
    yield f"Coefficients had independent Normal(0, {_width(subject)}) priors {_columns(subject)}{own}."
    for name, prior in _other_priors(subject):
        yield f"The prior of {name} was {prior}."


def _width(subject: Subject) -> str:
    scale, encoding = short(subject.diagnostics.settings.target["prior_scale"]), subject.regression
    return f"{scale}·sd({encoding.response.variable.name})" if encoding.family.has_scale else scale


def _columns(subject: Subject) -> str:
    if not subject.diagnostics.settings.target.get("standardize", True):
        return "on the columns as they are"
    centred = subject.regression.intercept or not subject.regression.family.has_intercept
    return f"on columns {'centred and ' * centred}scaled to an sd of 1"


def _priors(subject: Subject) -> Iterator[tuple[str, str]]:
    chosen = subject.diagnostics.settings.target.get("priors", {})
    for name, normal in chosen.items():
        yield name, f"Normal({short(normal['mean'], 8)}, {short(normal['sd'], 8)}), in the data's own units"
    yield f"Each {'other ' * bool(chosen)}coefficient", f"Normal(0, {_width(subject)}), {_columns(subject)}"
    for name, prior in _other_priors(subject):
        yield name.replace("the ", "The ").replace("each ", "Each "), prior


def _other_priors(subject: Subject) -> Iterator[tuple[str, str]]:
    encoding, target = subject.regression, subject.diagnostics.settings.target
    outcome, family = encoding.response.variable.name, encoding.family
    if encoding.intercept and "intercept" not in target.get("priors", {}):
        exposure = f"Σ {outcome} / Σ exp(offset)" if encoding.offsets else f"mean({outcome})"
        centre = {"numbers": f"mean({outcome})", "counts": f"log({exposure})"}.get(family.kind, "0")
        where = ", at the columns' means" * target.get("standardize", True)
        yield "the intercept", f"Normal({centre}, {_width(subject)}){where}"
    for stem in dict.fromkeys(name.partition("[")[0] for name in family.extras):
        prior = EXTRA_PRIORS[stem].format(outcome=outcome, scale=short(target["prior_scale"]))
        yield "the cuts" if stem == "cut" else stem, prior
    if encoding.groups:
        unit = f", over sd({outcome})" * family.has_scale
        yield "each group sd", f"Exponential(1), after multiplying by its column's sd{unit}"
    if any(group.pairs for group in encoding.groups):
        yield "each correlation matrix", "LKJ(2)"


def _sampling(subject: Subject) -> Iterator[str]:
    diagnostics = subject.diagnostics
    settings, metrics, method = diagnostics.settings, diagnostics.metrics, diagnostics.settings.method["name"]
    how = _SAMPLERS.get(method, f"the method {method}")
    if settings.method.get("kernel") == "riesz":
        how += ", using the software's own Riesz kernel"
    if method == "evi_map" and metrics.moves:
        how += f", followed by {counted(metrics.moves, 'Metropolis-corrected move')}"
    yield (
        f"We drew {counted(settings.particles, 'particle')} from the posterior by {how}, "
        f"with evi-service {versions()['evi-service']} and seed {settings.seed}."
    )
    if metrics.r_hat is not None and metrics.ess is not None:
        yield (
            f"The largest split R-hat was {metrics.r_hat:.3f} and the smallest effective sample size "
            f"{metrics.ess:,.0f}, with {counted(metrics.divergences or 0, 'divergent move')}."
        )
    yield f"The software's checks gave the verdict “{diagnostics.verdict}”."
    if failed := [check.name.replace("_", " ") for check in diagnostics.checks if not check.passed]:
        yield f"The model failed the posterior predictive check of {listed(failed)}."
    yield f"Intervals are central {subject.percent} credible intervals."
    if subject.encoding is not None:
        yield "Effects are average marginal effects, and differences between levels, on the outcome's scale."
        if subject.encoding.groups:
            yield "They describe the population of groups: each grouping's effects were centred on zero in every draw."
