"""Tell a text file's encoding."""

import codecs
import re

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import NotHistory
from kerbwatch_exporters.history.files import MAX_UNPACKED_BYTES, Source, too_big

_BLOCK_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A few accented letters can't tell these apart, but the place where the file was saved can.
_WINDOWS_CODE_PAGES = {
    "cp1250": "Warsaw Prague Bratislava Budapest Ljubljana Zagreb Bucharest Belgrade Sarajevo",
    "cp1251": "Moscow Kyiv Kiev Minsk Sofia Skopje Yekaterinburg Novosibirsk Almaty",
    "cp1253": "Athens Nicosia",
    "cp1254": "Istanbul",
    "cp1255": "Jerusalem",
    "cp1256": "Riyadh Dubai Cairo Tehran",
    "cp1257": "Tallinn Riga Vilnius",
    "cp874": "Bangkok",
    "cp932": "Tokyo",
    "cp949": "Seoul",
    "cp950": "Taipei Hong_Kong",
    "gb18030": "Shanghai",
}


def find_encoding(source: Source, timezone: str | None, code_page: str | None = None) -> str:
    """Return "utf-8" if the whole file is that, or else `code_page` or the likeliest encoding."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with source.open() as file:
        block = file.read(_BLOCK_BYTES)
        if wide := _wide_encoding(block):
            return wide
        is_binary = len(re.findall(rb"[\x01-\x08\x0e-\x19]", block[:4096])) > 20
        # An export keeps whatever characters the devices' names had.
        if (is_binary and not re.match(rb"(sensor|vehicle),time,", block)) or block[:4] == b"%PDF":
            raise NotHistory(f"{source}: this is not a table. Export it as CSV or xlsx.")
        while block:
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return code_page or _legacy_encoding(source, block, timezone)
            if file.tell() > MAX_UNPACKED_BYTES:
                raise too_big(source)
            block = file.read(_BLOCK_BYTES)
    return "utf-8"


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_encoding(source: Source, block: bytes, timezone: str | None) -> str:
    pieces = dict.fromkeys(p for p in re.split(rb"[\r\n,;\t]", block)[:-1] if not p.isascii())
    sample = b"\n".join(list(pieces)[:2000]) or block
    city = (timezone or "").rpartition("/")[2]
    likely = [page for page, cities in _WINDOWS_CODE_PAGES.items() if city in cities.split()]
    # Western words have an accent here and there. Other scripts are all high bytes.
    if not re.search(rb"[\x80-\xff]{4}", sample):
        likely.append("cp1252")
    for encoding in likely:
        try:
            sample.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding

    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best()
    if guess is None:
        raise InputError(f"{source}: its encoding is unknown. Give it, as in --encoding cp1252.")
    return guess.encoding
