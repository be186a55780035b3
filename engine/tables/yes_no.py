"""Which of two levels says yes, in common languages and codings."""

import re

from evi_service.engine.tables.table import level_key

_YES = """
    1 true yes ja oui si sí sì sim da tak ano áno igen evet kyllä jah jā taip já ya có ndiyo да
    так ναι כן نعم بله हाँ हां ใช่ 是 有 はい あり 有り 예 네 wahr vrai verdadero verdadeiro vero waar
    sant prawda истина checked ticked selected ✓ ✔ ☑ ✅
""".split()  # noqa: SIM905
_NO = """
    0 false no nein non não nao nee nej nei nie ne nē nem nu hayır hayir ei tidak không hapana
    нет ні не όχι οχι לא لا خیر नहीं ไม่ ไม่ใช่ 否 不是 无 無 没有 いいえ なし 無し 아니오 아니요 falsch faux falso
    onwaar falskt fałsz ложь unchecked unticked ☐ ❌
""".split()  # noqa: SIM905
# These say yes and no only beside each other: `f` is false beside `t`, but not beside `m`.
_PAIRS = [
    ("y|j|s|o|d|t|a", "n"),
    ("t|v|w", "f"),
    ("д", "н"),
    (
        r"\+|\+ve|pos\.?|positi(ve?|f|vo|va|ef)|阳性|陽性|양성",
        r"[-−–]|-ve|neg\.?|n[eé]gati(ve?|f|vo|va|ef)|阴性|陰性|음성",
    ),
    (
        "cases?|cas|casos?|fall|fälle|patients?|diseased?|sick|ill",
        "controls?|ctrl|controle|controllo|kontrollen?|témoins?|healthy",
    ),
    ("presen(t|ce|te)", "a[bu]sen(t|ce|te)"),
    ("on", "off"),
    ("success", "fail(ure)?"),
    ("event", "censored"),
]
_CODE = re.compile(r"^[(\[]?-?\d+(?:[)\]]\s*|\s*[-–=:.,_]\s*|\s+)(?=\D)|\s*(?:[(\[]-?\d+[)\]]|=\s*-?\d+)$")
_NEGATION = r"(?:not?|non|un|never|did not|didn't|without|nicht|keine?|sans|pas de|sin|não)[-_ .]?"


def truth(level: str) -> bool | None:
    """What a level such as `ja` or `2 - No` says on its own, if anything."""
    word = _word(level)
    # An answer may go on, as in "No, never".
    first = re.split(r"[,;:(]| [-–] ", word)[0].strip()
    word = word if first.isdecimal() else first
    return True if word in _YES else False if word in _NO else None


def affirmative(levels: list[str]) -> str | None:
    """Of two levels, the one that means yes; None if their words do not tell."""
    # What both share, as in tested_positive and tested_negative, does not tell.
    parts = {level: re.split(r"[ _]|(?<=[^\W\d]{2})(?=[+-]$)", _word(level)) for level in levels}
    for yes, no in (levels, levels[::-1]):
        says, denies = _word(yes), _word(no)
        own, other = (" ".join(p for p in parts[a] if p not in parts[b]) for a, b in ((yes, no), (no, yes)))
        if (
            (truth(yes) is True and truth(no) is not True)
            or (truth(no) is False and truth(yes) is None and not re.fullmatch(r"[-\d.]+", denies))
            or any(re.fullmatch(a, own) and re.fullmatch(b, other) for a, b in _PAIRS)
            or re.fullmatch(_NEGATION + re.escape(says) + "(ed|d)?", denies)
        ):
            return yes
    return None


def _word(level: str) -> str:
    word = _CODE.sub("", level_key(level[:200])).rstrip(".!")
    return word.lstrip("0") or "0" if word.isdecimal() else word
