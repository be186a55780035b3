"""The order that levels have by their meaning, where their words or numbers show one."""

import itertools
import re

from evi_service.engine.tables.table import level_key

_MIDDLE = "neutral|neither.*|undecided"
# Each runs from its lowest step to its highest. A step is a pattern.
_SCALES = [
    "none|no|zero; very low|lowest; low|lo|lower; medium|med|mid|middle|moderate|intermediate|average|normal; "
    "high|hi|higher|upper; very high|highest",
    "none|no|absent|normal; minimal|slight; mild|minor|light; moderate; severe|major|marked|heavy; "
    "very severe|critical|extreme",
    "xs|tiny|very small; s|small|short; m|medium|mid; l|large|big|long|tall; xl|very large|huge; xxl",
    "very poor|very bad|terrible; poor|bad; fair|average|ok; good; very good; excellent",
    "never; rarely|seldom; occasionally; sometimes; often|frequently; very often|usually; always",
    "never; yearly|annually; monthly; weekly; daily",
    "never; former|ex|past; current",
    *(
        f"(strongly|very|completely) {no}; {no}; (somewhat|slightly) {no}; {_MIDDLE}; (somewhat|slightly) {yes}; "
        f"{yes}; (strongly|very|completely) {yes}"
        for no, yes in (("disagree", "agree"), ("(dis|un)satisfied", "satisfied"), ("unlikely", "likely"))
    ),
    "much worse; worse; same|unchanged|no change; better|improved; much better",
    "underweight; normal; overweight; obese",
    "child; teen|adolescent; young; adult|middle|middle aged; old|senior|elderly",
    "none; primary|elementary; secondary|high school; some college; tertiary|college|university|bachelors?; "
    "masters?; phd|doctorate",
    "first; second; third; fourth; fifth",
    "niedrig|gering; mittel; hoch",
    "faible|bas; moyen; élevé|fort|haut",
    "baj[oa]|baix[oa]; m[eé]di[oa]; alt[oa]",
    "低; 中; 高",
]
_STEPS = [[re.compile(step) for step in scale.split("; ")] for scale in _SCALES]
_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+(?![\d\])])|\d+)(?:\.\d+)?"
_BAND = re.compile(
    r"(?P<side><|≤|under|below|less than|up to|>|≥|over|above|more than)?[= ]*[(\[]?[$€£]?"
    rf"(?P<start>{_NUMBER})(?P<start_k>k\b)?(?P<range> ?([-–]|to|,) ?[$€£]?{_NUMBER}(?P<end_k>k\b)?)?(?P<rest>\D*)"
)
_BELOW, _ABOVE = ("<", "≤", "under", "below", "less than", "up to"), (">", "over", "above", "more than")
_NO_UNIT = re.compile(r"\b(or|and|more|less|over|under|older|above|below|plus)\b|s\b|[\W_]")
_MOST_LEVELS = 30

Rank = tuple[float, int]


def natural_order(levels: list[str]) -> list[str] | None:
    if not 2 < len(levels) <= _MOST_LEVELS:
        return None
    words = [level_key(level[:100].replace("_", " ")) for level in levels]
    readings = itertools.chain([_band_ranks(words)], (_step_ranks(words, steps) for steps in _STEPS))
    ranks = next((each for each in readings if len(set(each)) == len(levels)), None)
    return None if ranks is None else [level for _, level in sorted(zip(ranks, levels, strict=True))]


def _step_ranks(words: list[str], steps: list[re.Pattern[str]]) -> list[Rank]:
    ranks: list[Rank] = []
    for word in words:
        if (rank := next((i for i, step in enumerate(steps) if step.fullmatch(word)), None)) is None:
            return []
        ranks.append((rank, 0))
    return ranks


def _band_ranks(words: list[str]) -> list[Rank]:
    """Of levels such as <5, 5-9 and 10+, or 5 mg and 10 mg. With two units, as in 2 days and 1 week, there are none."""
    bands = [band for word in words if (band := _BAND.fullmatch(word))]
    units = {_NO_UNIT.sub("", band["rest"]) for band in bands} - {""}
    if len(units) > 1 or all(word.isdecimal() for word in words):  # such as 02139, these are codes
        return []
    return [
        (
            float(band["start"].replace(",", "")) * (1000 if band["start_k"] or band["end_k"] else 1),
            (band["side"] in _ABOVE) - (band["side"] in _BELOW),
        )
        for band in bands
    ]
