"""Several regressions on the same rows, by how well they would predict."""

from evi_service.engine.regression.answers.loo import Ranking
from evi_service.engine.reporting.document import Section, Statement
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.numbers import fixed
from evi_service.engine.reporting.tables import Cell, Shown, make_table


def comparison_section(ranking: Ranking, names: dict[str, str]) -> Section:
    """`names` has what to call some of the ranking's jobs, beside their formulas."""
    rows: list[list[Cell]] = []
    bars: list[Row] = []
    for each in ranking.models:
        name, gap, error = names.get(each.job, ""), each.elpd_difference, each.se_difference
        numbers = (each.elpd, each.se, gap, error, each.p_loo)
        rows.append(
            [f"{name}: {each.model}" if name else each.model, *(Shown(x, fixed(x, 1)) for x in numbers)]
        )
        value = f"{fixed(gap, 1)} ± {fixed(error, 1)}" if bars else "the best"
        bars.append(Row(each.model, gap, gap - 2 * error, gap + 2 * error, value, name))
    note = "Bars reach two standard errors each way. One that crosses zero may predict as well as the best."
    return Section(
        name="comparison",
        title="Models compared",
        statements=[Statement(text=ranking.conclusion)],
        cautions=ranking.warnings,
        figures=[
            Forest(bars, "Difference in elpd from the best", reference=0).figure(
                "Distance from the best", note
            )
        ],
        tables=[
            make_table(
                "Ranking",
                ["Model", "elpd", "SE", "Difference", "Its SE", "p_loo"],
                rows,
                "elpd scores the prediction of each row, had it been left out. p_loo counts effective parameters.",
            )
        ],
    )
