"""From a file's bytes to its text."""

import codecs
import re

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gbk")
_IN_NUMBERS = "\u00a0’–€£¥"


def _keeps_numbers(data: bytes, page: str) -> bool:
    """Whether it spells all the file, and reads a lone byte before a digit as numbers use it."""
    lone = set(re.findall(rb"(?<![\x80-\xff])[\x80-\xff](?=\d)", data))
    signs = [byte for byte in lone if byte.decode("cp1252", "replace") in _IN_NUMBERS[:3]]
    try:
        return bool(data.decode(page)) and all(byte.decode(page) in _IN_NUMBERS for byte in signs)
    except UnicodeError:
        return False


def _code_page(data: bytes) -> str:
    """Western, unless whole words are outside ASCII: a few accents are too little to go by."""
    words = re.findall(rb"[\x80-\x9f\xa1-\xff]{3,}", data[: 2**20])
    lines = [line for line in data[: 2**20].splitlines() if re.search(rb"[\x80-\xff]{3}", line)]
    pages = [page for page in _PAGES if _keeps_numbers(data, page)] if words else []
    if not pages:
        return "cp1252"
    # Two or three words are too few for statistics, but an alphabet shows in their letters' case.
    alphabets = [
        page
        for page in _PAGES[:2]
        if page in pages
        and all(w.isalpha() and w[1:].islower() for w in (w.decode(page) for w in words))
    ]
    if alphabets and sum(map(len, set(words))) < 40:
        return alphabets[0]
    import charset_normalizer

    best = charset_normalizer.from_bytes(b"\n".join(lines), cp_isolation=pages).best()
    return best.encoding if best else (alphabets or ["cp1252"])[0]


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a notice if its encoding was guessed."""
    encoding = encoding or next((name for mark, name in _MARKED if data.startswith(mark)), None)
    head, notices = data[:4096], []
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown --encoding {quoted(encoding)}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding}. Give its --encoding.") from None
        text = data.decode(page := _code_page(data), errors="replace")
        notices.append(f"The file is not UTF-8, and is read as {page}; --encoding chooses.")
    if "\0" in text[:4096]:
        raise InputError("The file is not text, xlsx or Parquet. Save it as one of them.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notices
