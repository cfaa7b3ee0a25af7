"""Which encoding a file's text is in, where the file doesn't say."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from epi.corrections import Correction, applies
from epi.errors import InputError, shown
from epi.readers.tables.options import option

WESTERN = "Windows-1252"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The encodings of other scripts, by their usual names, each with Python's widest codec for it.
_OTHER_SCRIPTS = {
    "Shift-JIS": "cp932",
    "EUC-JP": "euc_jis_2004",
    "GBK": "gb18030",
    "Big5": "big5hkscs",
    "EUC-KR": "cp949",
    "Windows-1251": "cp1251",
    "KOI8-R": "koi8-r",
    "CP866": "cp866",
    "Windows-1253": "cp1253",
}
# These look too much like Western text to be guessed, but a name that the user gives can show them.
_OTHER_LATIN = {f"Windows-{number}": f"cp{number}" for number in (1250, 1254, 1257)}
_CODECS = {WESTERN: "cp1252"} | _OTHER_SCRIPTS | _OTHER_LATIN
_SAMPLE_BYTES = 200_000
# A word with bytes beyond ASCII, and such a word as Western text has them: a few accented letters
# among plain ones, or one sign by itself or at an end.
_WORD = rb"[A-Za-z]{0,40}[\x80-\xff][@-z\x80-\xff]{0,200}"
_WESTERN_WORD = (
    rb"[\x80-\xbf]?(?:[@-z]|[\x8a\x8c\x92\x96\x9a\x9c\xa0\xc0-\xff]{1,2}+(?![\xc0-\xff]))*+"
    rb"[\x80-\xbf]?"
)

# The wrong encoding gives parts of drawn boxes, signs within words, or Chinese amid Korean.
_HANGUL, _CHINESE = r"[\uac00-\ud7a3]", r"[\u4e00-\u9fff]"
_GARBLED = (
    rf"[\u2500-\u259f]|\w[\u2018\u201e\u2020-\u2022\u2030\u2039]"
    rf"|{_HANGUL}{_CHINESE}|{_CHINESE}{_HANGUL}"
)


def decode(
    content: bytearray, path: Path, encoding: str | None, expected: Iterable[str]
) -> tuple[str, str]:
    """Return the text, and the name of its encoding if that had to be guessed.

    `encoding` is the user's option. `expected` are words that the user says are in the file.
    """
    stated = stated_codec(content, encoding)
    try:
        return content.decode(stated or "utf-8"), ""
    except UnicodeError as error:
        at = getattr(error, "start", 0)
    if stated:
        raise InputError(f"{path}: damaged {stated.removesuffix('-sig')} text at byte {at}")
    name = _with_words(content, expected)
    if name in (None, WESTERN):
        _refuse_damaged_utf8(content, path, at)
    name = name or _by_its_look(content)
    if name != WESTERN and applies(Correction.ENCODINGS):
        return content.decode(_CODECS[name]), name
    try:
        return content.decode("cp1252"), WESTERN
    except UnicodeDecodeError:
        # Latin-1 gives every byte its own character, so labels that differ still differ.
        return content.decode("latin-1"), WESTERN


def stated_codec(start: bytes | bytearray, encoding: str | None) -> str | None:
    """The codec that the first bytes of a file show, or else that the user's option names."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark))
    stated = next(marked, "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else None)
    if not (stated := stated or (encoding and _codec(encoding))) and 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return stated or None


def guess_note(name: str) -> str:
    return (
        f"The file is not Unicode, and was read as {name}; {option('encoding')} can name another."
    )


def _codec(name: str) -> str:
    usual = {usual.casefold(): codec for usual, codec in _CODECS.items()}
    try:
        # This also refuses Python's codecs that are not for text, such as zip.
        b"0000".decode(codec := usual.get(name.casefold().replace("_", "-"), name), "replace")
    except (LookupError, ValueError):
        known = ", ".join(["UTF-8", *_CODECS])
        raise InputError(
            f"encoding = {shown(name)}: unknown. The usual ones are: {known}"
        ) from None
    return codec


def _can_be(content: bytearray, name: str) -> bool:
    with suppress(UnicodeError):
        return bool(content.decode(_CODECS[name]))
    return False


def _reads_as_words(text: str) -> bool:
    """A few labels are too little for the detector, but the wrong encoding often shows in them."""
    words = text.split()
    return 4 * sum(bool(re.search(_GARBLED, word)) for word in words) <= len(words)


def _with_words(content: bytearray, expected: Iterable[str]) -> str | None:
    """The first encoding in which the file has all those of the words that are not ASCII."""
    words = [word.casefold() for word in expected if not word.isascii()]
    for name, codec in _CODECS.items() if words else ():
        with suppress(UnicodeError):
            text = content.decode(codec).casefold()
            if all(word in text for word in words):
                return name
    return None


def _refuse_damaged_utf8(content: bytearray, path: Path, at: int) -> None:
    """Text with more valid UTF-8 sequences than invalid ones is UTF-8 with a stray byte."""
    lenient = content.decode(errors="replace")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * lenient.count("\ufffd"):
        line = content.count(b"\n", 0, at) + 1
        raise InputError(f"{path}, line {line}: a stray byte in UTF-8 text")


def _by_its_look(content: bytearray) -> str:
    """Western text is told by a rule of our own, since a detector often errs on a few accents."""
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    words = dict.fromkeys(re.findall(_WORD, bytes(content[start : start + _SAMPLE_BYTES])))
    foreign = [word for word in words if not re.fullmatch(_WESTERN_WORD, word)]
    if 2 * len(foreign) <= len(words):
        # The signs for year and month in Shift-JIS pass for Western ones.
        has_dates = re.search(rb"\d\x94N\d+\x8c\x8e", content[start : start + _SAMPLE_BYTES])
        return "Shift-JIS" if has_dates and _can_be(content, "Shift-JIS") else WESTERN
    import chardet

    sample = b" ".join(words)
    possible = {
        codec: name
        for name, codec in (_OTHER_SCRIPTS | {WESTERN: "cp1252"}).items()
        if _can_be(content, name) and _reads_as_words(sample.decode(codec, "ignore"))
    }
    if not possible:
        return WESTERN
    listed = list(possible)
    guesses = chardet.detect_all(
        sample, True, include_encodings=listed, no_match_encoding=listed[0], compat_names=False
    )
    codec = codecs.lookup(guesses[0]["encoding"] or listed[0]).name
    return possible.get(codec, WESTERN)
