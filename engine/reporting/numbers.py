"""Numbers as people read them."""

import math


def number(value: float, digits: int = 3) -> str:
    size = abs(value)
    if not math.isfinite(value):
        return "–"
    if size and not 1e-5 <= size < 1e10:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    size = float(f"{size:.{digits}g}")  # 9.996 has as many decimals as 10.0
    return fixed(value, max(digits - 1 - math.floor(math.log10(size)), 0) if size else 0)


def short(value: float, digits: int = 4) -> str:
    """Without zeros at the end."""
    text = number(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def alike(centre: float, low: float, high: float, ratio: bool = False) -> tuple[str, str, str]:
    """An estimate and its interval, to the decimal that the interval's width supports."""
    width = high - low
    # The ends of a wide ratio differ in size, and each needs its own digits.
    if not (1e-9 < width < 1e10 and abs(centre) < 1e13) or (ratio and high > 3 * low):
        return number(centre), number(low), number(high)
    decimals = max(1 - math.floor(math.log10(width / 2)), 0)
    # An end that rounded to zero would hide which side of zero it is on.
    ends = [fixed(end, decimals) if round(end, decimals) else number(end, 1) for end in (low, high)]
    return fixed(centre, decimals), ends[0], ends[1]


def estimate(centre: float, low: float, high: float, ratio: bool = False) -> str:
    return "{} ({} to {})".format(*alike(centre, low, high, ratio))


def exponentials(centre: float, low: float, high: float) -> tuple[float, float, float]:
    return math.exp(min(centre, 700)), math.exp(min(low, 700)), math.exp(min(high, 700))


def percent(share: float) -> str:
    rest = min(share, 1 - share)
    if 0 < rest < 0.0005:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.{int(0 < rest < 0.095)}%}"


def probability(share: float) -> str:
    """A share of the particles, which cannot show that something is certain."""
    return "<0.001" if share < 0.001 else ">0.999" if share > 0.999 else f"{share:.3f}"


def round_step(sd: float, whole: bool) -> float:
    """A power of ten that is an ordinary change in a column with this sd."""
    if 0.5 <= sd < 1 or (whole and sd < 1) or not sd > 0:
        return 1.0
    return 10.0 ** math.floor(math.log10(sd))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: list[str], most: int = 6) -> str:
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
