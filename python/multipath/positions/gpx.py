"""Reads the track points of a GPX file."""

from collections.abc import Iterable, Iterator
from xml.parsers import expat

from ..errors import InputError
from .cells import fix_of
from .quality import POOR, Remarks, is_marked_poor
from .times import BadTime
from .track import Fix

_ENDS_EARLY = {
    expat.errors.codes[error]
    for error in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
    )
}


class _Points:
    """Collects each track point's attributes and the text of its children, but not of their children."""

    def __init__(self, parser: expat.XMLParserType, remarks: Remarks) -> None:
        self._parser, self._remarks = parser, remarks
        self.fixes: list[Fix] = []
        self._open: list[str] = []
        self._point: dict[str, str] = {}

    def start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if not self._open and name != "gpx":
            raise InputError(f"it is XML, but starts with <{name[:40]}> and not with <gpx>")
        self._open.append(name)
        if name == "trkpt":
            self._point = attributes

    def text(self, text: str) -> None:
        if self._open[-2:-1] == ["trkpt"]:
            self._point[self._open[-1]] = self._point.get(self._open[-1], "") + text

    def end(self, _: str) -> None:
        if self._open.pop() == "trkpt" and self._point.get("fix", "").strip() != "none":
            cells = (self._point.get(name, "") for name in ("time", "lat", "lon", "speed", "course"))
            try:
                fix = fix_of(*cells)
            except BadTime as error:
                self._remarks.drop_misdated(self._parser.CurrentLineNumber, error)
                return
            if fix and is_marked_poor(hdop=self._point.get("hdop", ""), provider=self._point.get("src", "")):
                self._remarks.dropped[POOR] += 1
            elif fix:
                self.fixes.append(fix)


def _refuse_entity(*_: object) -> None:
    raise InputError("it declares an XML entity, which GPX has no use for")


def read_gpx(pieces: Iterable[str], remarks: Remarks) -> Iterator[Fix]:
    parser = expat.ParserCreate()
    points = _Points(parser, remarks)
    parser.StartElementHandler, parser.EndElementHandler = points.start, points.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = points.text, _refuse_entity
    try:
        for piece in pieces:
            parser.Parse(piece)
            yield from points.fixes
            points.fixes.clear()
        parser.Parse("", True)
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber}: {error}") from None
    except expat.ExpatError as error:
        if error.code not in _ENDS_EARLY:
            raise InputError(f"it is not valid XML: {error}") from None
        remarks.notes.append("it is cut short, and the fixes before the cut are used")
    yield from points.fixes
