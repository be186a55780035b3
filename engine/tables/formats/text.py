"""From bytes in any common encoding to UTF-8 with plain line ends."""

import codecs
import re

import charset_normalizer

from evi_service.engine.core.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_WINDOWS_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
]
# The two-byte codes of each page's everyday characters. Korean text also passes for Chinese, so it goes first.
_EVERYDAY = {
    "cp949": (b"\xb0\xa1", b"\xc8\xfe"),
    "gbk": (b"\xa1\xa1", b"\xd7\xf9"),
    "cp932": (b"\x81\x40", b"\x98\x72"),
    "cp950": (b"\xa1\x40", b"\xc6\x7e"),
}
# With fewer distinct characters, Chinese may fall among the Korean codes by chance.
_FEW_HANGUL = 6
_SAMPLE = 1 << 16


def decode(content: bytes, encoding: str | None) -> tuple[bytes, str, list[str]]:
    """The text as UTF-8, the encoding it had, and a warning if that was a guess."""
    warnings = []
    encoding = encoding or _marked_encoding(content)
    if encoding is None:
        _refuse_binary(content)
        if content.isascii() or _decodes(content, "utf-8"):
            encoding = "utf-8"
        else:
            _refuse_damaged_utf8(content)
            encoding = _guess_code_page(content)
            warnings.append(
                f"The file is not UTF-8, and was read as {encoding}. If its letters look wrong, set `?encoding=`."
            )
    if encoding != "utf-8" or not content.isascii():
        content = _transcode(content, encoding)
    _refuse_binary(content)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if not content or content.isspace():
        raise InputError("The file is empty. Send it as the request's body, or as the form field `file`.")
    return content, encoding, warnings


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = content[:_SAMPLE:2], content[1:_SAMPLE:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 and letters.count(0) < len(letters) / 20:
            return encoding
    return None


def _refuse_damaged_utf8(content: bytes) -> None:
    """Text in a code page is rarely valid UTF-8 by chance. Read as one, UTF-8 would be garbled throughout."""
    text = content.decode(errors="replace")
    if 10 * text.count("\ufffd") < len(text) - len(text.encode("ascii", errors="ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"The file is UTF-8, but line {line:,} has a damaged character. Correct it, or set `?encoding=`."
        )


def _guess_code_page(content: bytes) -> str:
    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    sample = content[content.rfind(b"\n", 0, start) + 1 :][:_SAMPLE]
    if page := _east_asian_page(sample.rpartition(b"\n")[0] or sample, content):
        return page
    # Western text has lone accented letters, and detectors often mistake short samples of it.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if sum(runs) <= 1.5 * len(runs) and _decodes(content, "cp1252"):
        return "cp1252"
    best = charset_normalizer.from_bytes(
        sample.rpartition(b"\n")[0] or sample, cp_isolation=_WINDOWS_PAGES
    ).best()
    return best.encoding if best is not None and _decodes(content, best.encoding) else "latin-1"


def _east_asian_page(sample: bytes, content: bytes) -> str | None:
    """A page in which the sample is words of everyday characters. Detectors need more text to see that."""
    for page, (first, last) in _EVERYDAY.items():
        text = sample.decode(page, errors="replace")
        words = re.findall(r"[^\x00-\x7f]+", text)
        codes = [letter.encode(page, errors="replace") for letter in set("".join(words))]
        everyday = sum(
            len(code) == 2 and first <= code <= last and (page in ("cp932", "cp950") or code[1] > 0xA0)
            for code in codes
        )
        # A Western accent and the letter after it may pass for one character, but it stands within a word.
        apart = re.search(r"[^\x00-\x7f]{2}|(?<![A-Za-z])[^\x00-\x7f](?![A-Za-z])", text)
        spaced = re.search(r"[^\x00-\x7f]{2} [^\x00-\x7f]", text)  # as Korean is, and Chinese is not
        enough = len(codes) >= (_FEW_HANGUL if page == "cp949" and not spaced else 2)
        if apart and enough and everyday >= 0.9 * len(codes) and _decodes(content, page):
            return page
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _transcode(content: bytes, encoding: str) -> bytes:
    try:
        if codecs.lookup(encoding).name in ("punycode", "idna"):  # for host names, and quadratic in time
            raise LookupError(encoding)
        return content.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        raise InputError(
            f"The file is not valid {encoding}: it is damaged, or `?encoding=` must name another.", "encoding"
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{encoding!r} is not a text encoding. Try utf-8, utf-16 or cp1252.", "encoding"
        ) from error


def _refuse_binary(content: bytes) -> None:
    sample = content[:_SAMPLE]
    if b"\0" in content or len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > len(sample) / 50:
        raise InputError("The file holds binary data, not a table. Save it as CSV, xlsx, Parquet or JSON.")
