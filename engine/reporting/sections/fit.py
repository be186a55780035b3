"""Whether the model could have made these data, and how well it predicts."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.fitted import Fitted
from evi_service.engine.regression.design.matrices import encode
from evi_service.engine.regression.design.planning import Selection
from evi_service.engine.regression.families.base import Outcome
from evi_service.engine.reporting.document import ReportTable, Section, Statement
from evi_service.engine.reporting.drawing.canvas import ACCENT, POINT, Axis
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.drawing.lines import Lines, Series
from evi_service.engine.reporting.numbers import counted, fixed, percent
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.tables import Cell, make_table

# Tables are replicated this often, each with at most so many rows.
_REPLICAS, _MOST_ROWS, _MOST_BINS = 200, 4000, 24
_TITLE = "The data beside tables that the model makes"
_SCORES = {
    "accuracy": "Accuracy",
    "auc": "AUC",
    "brier": "Brier score",
    "rmse": "RMSE",
    "r2": "R²",
    "log_likelihood": "Log-likelihood per row",
}


def fit_section(subject: Subject) -> Section:
    checks, loo = subject.diagnostics.checks, subject.diagnostics.metrics.loo
    statements = [Statement(text=check.message) for check in checks if check.passed]
    cautions = [check.message for check in checks if not check.passed]
    figures = []
    if subject.training is not None:
        drawing, note = _check(subject, subject.training)
        figures.append(drawing.figure(_TITLE, note))
        statements.insert(0, _agreement(subject, drawing))
    if loo is not None:
        statements.append(
            Statement(
                text=f"Leaving out one row at a time gives an elpd of {fixed(loo.elpd, 1)} ± {fixed(loo.se, 1)}, "
                f"with {fixed(loo.p_loo, 1)} effective parameters.",
                detail="That score means little alone. Higher is better, among models of the same rows.",
            )
        )
        if loo.untrusted_rows:
            cautions.append(
                f"The elpd may be too high, as the fit leans on {counted(loo.untrusted_rows, 'row')}."
            )
    return Section(
        name="fit",
        title="Predictive check",
        statements=statements,
        cautions=cautions,
        figures=figures,
        tables=[_scores(subject)],
    )


def _agreement(subject: Subject, drawing: Lines | Forest) -> Statement:
    if isinstance(drawing, Forest):
        spans = [(row.low, row.observed or 0, row.high) for row in drawing.rows]
    else:
        model, observed = drawing.series
        assert model.band is not None
        spans = list(zip(model.band[0], observed.y, model.band[1], strict=True))
    finding = f"{sum(low - 1e-9 <= seen <= high + 1e-9 for low, seen, high in spans)} of the {len(spans)}"
    return Statement(
        text=f"We simulated {_REPLICAS} tables from the fit. Their {subject.percent} intervals hold {finding} "
        "observed values in the figure.",
        emphasis=finding,
        detail="If the model suits the data, nearly all are held. Misses next to each other show where it does not.",
    )


def _scores(subject: Subject) -> ReportTable:
    metrics = subject.diagnostics.metrics
    sets = {name: scores for name, scores in (("Training", metrics.train), ("Test", metrics.test)) if scores}
    keys = [key for key in _SCORES if any(getattr(scores, key) is not None for scores in sets.values())]
    rows: list[list[Cell]] = [
        [name, scores.rows, *(getattr(scores, key) for key in keys)] for name, scores in sets.items()
    ]
    note = (
        "" if metrics.test else "Training rows flatter a model. For a fair score, hold out a `test_fraction`."
    )
    return make_table("Scores", ["Set", "Rows", *(_SCORES[key] for key in keys)], rows, note)


def _check(subject: Subject, training: Selection) -> tuple[Lines | Forest, str]:
    rng, encoding = np.random.default_rng(0), subject.regression
    rows = _single_rows(training.outcome.repeats, rng)
    distinct, places = np.unique(rows, return_inverse=True)
    chosen = rng.permutation(len(subject.particles))[np.arange(_REPLICAS) % len(subject.particles)]
    fitted, outcome = Fitted(encoding, subject.particles[chosen]), training.outcome.take(rows)
    eta = fitted.eta(encode(encoding, training.cells.take(distinct)))[:, places]
    replicas = fitted.family.simulate(eta, outcome.trials, fitted.extras, rng)
    note = ""
    if len(rows) < training.outcome.repeats.sum():
        note = f"From a random {len(rows):,} observations."
    if fitted.family.kind == "binary":
        chances = fitted.family.mean(eta, fitted.extras)[0].mean(axis=1)
        return _calibration(subject, outcome, chances, replicas), note
    if fitted.family.kind == "levels":
        return _shares(subject, outcome.y, replicas), note
    return _distribution(subject, outcome.y, replicas), note


def _single_rows(repeats: Array, rng: np.random.Generator) -> np.ndarray:
    """A row for each observation, or for a random choice of them."""
    ends = np.cumsum(repeats)
    total = int(ends[-1])
    taken = np.arange(total) if total <= _MOST_ROWS else rng.choice(total, _MOST_ROWS, replace=False)
    return np.searchsorted(ends, taken, side="right")


def _beside(subject: Subject, x: Array, observed: Array, replicated: Array) -> list[Series]:
    """`replicated` is (replicas, len(x))."""
    low, high = subject.interval(replicated).tolist()
    return [
        Series(x.tolist(), replicated.mean(axis=0).tolist(), (low, high), "The model"),
        Series(x.tolist(), observed.tolist(), name="Observed", colour=POINT, dots=3.5),
    ]


def _calibration(subject: Subject, outcome: Outcome, chances: Array, replicas: Array) -> Lines | Forest:
    trials = np.ones(len(chances)) if outcome.trials is None else outcome.trials
    count = 10 if outcome.trials is not None else int(np.clip(len(chances) // 25, 2, 10))
    edges = np.quantile(chances, np.linspace(0, 1, count + 1)[1:-1])
    _, bins = np.unique(np.searchsorted(edges, chances.round(12)), return_inverse=True)
    members = (bins == np.arange(bins.max() + 1)[:, None]).astype(np.float64)
    members /= (members @ trials)[:, None]
    series = _beside(subject, members @ (chances * trials), members @ outcome.y, (members @ replicas).T)
    if len(members) == 1:
        return _forest(["All rows"], series, "Share with the event")
    axis = Axis.around([y for each in series for y in each.heights()], percent=True)
    return Lines(
        series, "Predicted probability, in groups of rows", "Share with the event", axis, x_percent=True
    )


def _shares(subject: Subject, observed: Array, replicas: Array) -> Forest:
    levels = subject.regression.family.levels
    positions = np.arange(len(levels), dtype=np.float64)
    shares = [np.array([(y == k).mean(axis=0) for k in positions]).T for y in (observed, replicas)]
    return _forest(levels, _beside(subject, positions, *shares), "Share of the observations")


def _forest(names: list[str], series: list[Series], axis: str) -> Forest:
    model, observed = series
    assert model.band is not None
    rows = [
        Row(name, mean, low, high, f"{percent(seen)} ({percent(low)} to {percent(high)})", observed=seen)
        for name, mean, low, high, seen in zip(names, model.y, *model.band, observed.y, strict=True)
    ]
    return Forest(rows, axis, percent=True, key=(("The model", ACCENT), ("Observed", POINT)))


def _distribution(subject: Subject, observed: Array, replicas: Array) -> Lines:
    ends = np.quantile(replicas, [0.005, 0.995], method="nearest")
    low, high = min(observed.min(), ends[0]), max(observed.max(), min(ends[1], 1e15))
    count = int(np.clip(np.sqrt(len(observed)) + 4, 8, _MOST_BINS))
    width, centre = (high - low) / count * (1 + 1e-9) or 1, 0.0
    if subject.regression.family.kind == "counts":  # each bin holds as many whole numbers
        width, centre = np.ceil((high - low + 1) / _MOST_BINS), -0.5
        count = max(int((high - low) // width) + 1, 2)
    starts = low + width * np.arange(count)
    tallies = [
        np.array([((y >= a) & (y < a + width)).sum(axis=0) for a in starts]).T for y in (observed, replicas)
    ]
    name = subject.regression.response.variable.name
    return Lines(_beside(subject, starts + width / 2 + centre, *tallies), name, "Observations in each bin")
