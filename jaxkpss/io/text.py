"""From bytes to text, for files and feeds alike."""

import codecs

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

# A table has too few words to tell code pages apart, so there is only one to fall back on.
CODE_PAGE = "cp1252"
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
GUESSED = f"The text is not UTF-8, and is read as {CODE_PAGE}; --encoding chooses."


def encoding_of(data: bytes) -> str:
    import chardet

    allowed = (*_UNICODE, CODE_PAGE)
    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=allowed, compat_names=False
    )
    if found["encoding"] is None:
        raise InputError("The file is not text, a workbook or Parquet. Save it as one of them.")
    return found["encoding"]


def decoder(encoding: str, errors: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"Unknown --encoding {quoted(encoding)}. Try utf-8 or cp1252.") from None
    return codecs.getincrementaldecoder(encoding)(errors)


def decode(data: bytes, given: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = given or encoding_of(data)
    try:
        text = decoder(encoding, "strict" if given else "replace").decode(data, True)
    except UnicodeError:
        raise InputError(f"The file is not valid {encoding}. Give its --encoding.") from None
    return text.lstrip("\ufeff").rstrip("\x1a"), not given and encoding == CODE_PAGE
