"""Columns of text with one sample a line, as bladeRF-cli, MATLAB, NumPy and spreadsheets write them."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...stored import text_encoding
from .describe import Hint, Recording, Segment
from .formats import FORMATS, SampleFormat
from .hints import from_values
from .sources import Chunks, Decoded, Source

SUFFIXES = (".csv", ".tsv", ".txt")
_BLOCK = 2**18  # characters that are parsed at a time, and the limit on a line
_LINES_TO_JUDGE = 300
_MOST_COLUMNS = 33  # 16 channels and the time
_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", None: "spaces"}
_PART_NAMES = ("i|re|real|inphase", "q|im|imag|imaginary|quadrature")
_TIME_NAME = r"(t|time|index)\b"
_LEAST_RATE, _MOST_RATE = 5e6, 2e9  # outside these, a rising column is a count, or is not in seconds


@dataclass(frozen=True)
class _Syntax:
    """is_complex: a cell holds both parts, as in 1+2i."""

    delimiter: str | None
    is_complex: bool

    def cells(self, line: str) -> list[str]:
        cells = [cell.strip(" \t\"'") for cell in line.split(self.delimiter)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def numbers(self, text: str) -> np.ndarray:
        """A row of real numbers for each line that has any. Raises ValueError."""
        text = text.replace('"', "").replace("\N{MINUS SIGN}", "-")
        if self.delimiter != ",":
            text = text.replace(",", ".")
        if self.is_complex:
            text = re.sub(r" ?([+-]) ", r"\1", text).replace("+-", "-").replace("i", "j")
        try:
            return self._load(text.split("\n"))
        except ValueError:  # spreadsheets leave empty cells at the ends of lines
            return self._load([line.rstrip(f" \t{self.delimiter or ''}") for line in text.split("\n")])

    def _load(self, lines: list[str]) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that there are no rows
            kind = complex if self.is_complex else float
            return np.loadtxt(lines, kind, delimiter=self.delimiter, ndmin=2).view(float)

    def width(self, line: str) -> int | None:
        """How many numbers the line has, or None if it has anything else."""
        try:
            return self.numbers(line).size
        except ValueError:
            return None


def _blocks(source: Source) -> Iterator[str]:
    """Whole lines. Only the file's last line can lack its line break."""
    encoding, rest = text_encoding(source.read(0, 4)), ""
    with io.TextIOWrapper(source.open(), encoding, errors="replace") as file:
        while text := file.read(_BLOCK):
            lines, line_break, rest = (rest + text).rpartition("\n")
            if len(rest) >= _BLOCK:
                raise InputError(f"it has a line of over {_BLOCK} characters; write one sample a line")
            if line_break:
                yield lines + line_break
    yield rest


def _first_lines(source: Source) -> list[str]:
    start = source.read(0, _BLOCK)
    lines = re.split("\r\n|\r|\n", start.decode(text_encoding(start), "replace"), maxsplit=_LINES_TO_JUDGE)
    return lines[:-1] if len(lines) > 1 else lines  # the last may be cut


def _judge(lines: list[str]) -> tuple[_Syntax, int] | None:
    """The syntax under which most lines have the same number of columns, and that number."""
    is_complex = 2 * sum(bool(re.search(r"\d[ij]\b", line)) for line in lines) > len(lines)
    best, most = None, 0
    for delimiter in _DELIMITERS:
        syntax = _Syntax(delimiter, is_complex)
        widths = Counter(width for line in lines if (width := syntax.width(line) or 0) > 1)
        for width, count in widths.most_common(1):
            if count > most:
                best, most = (syntax, width), count
    return best


def is_text(source: Source) -> bool:
    """Whether it begins without the control characters that binary samples are full of."""
    start = source.read(0, 2**12)
    return not re.search("[\0-\x08\x0e-\x19]", start.decode(text_encoding(start), "replace"))


def has_columns(source: Source) -> bool:
    return is_text(source) and _judge(_first_lines(source)) is not None


@dataclass(frozen=True)
class _Table:
    source: Source
    syntax: _Syntax
    header_lines: int
    width: int

    def rows(self) -> Iterator[np.ndarray | None]:
        """None stands for a last line that is cut short."""
        line_number = 1
        for block in _blocks(self.source):
            skipped = max(0, self.header_lines + 1 - line_number)
            text = "".join(block.split("\n", skipped)[skipped:])
            numbers = None
            with suppress(ValueError):
                numbers = self.syntax.numbers(text)
            if numbers is not None and (not numbers.size or numbers.shape[1] == self.width):
                yield numbers.reshape(-1, self.width)
            elif not block.endswith("\n"):
                yield None
            else:
                raise self._bad_line(text, line_number + skipped)
            line_number += block.count("\n")

    def _bad_line(self, text: str, first: int) -> InputError:
        lines = enumerate(text.split("\n"), first)
        number, line = next(
            (each for each in lines if self.syntax.width(each[1]) not in (0, self.width)), (first, text)
        )
        gap = "; are its channels of unequal length?" * ("" in line.split(self.syntax.delimiter or "\n"))
        return InputError(f"line {number} is not {self.width} numbers, as the others are: {line[:60]!r}{gap}")


@dataclass(frozen=True)
class _TextSamples(Decoded):
    table: _Table
    columns: tuple[int, ...]
    format: SampleFormat
    size: int

    @property
    def sequential(self) -> bool:
        return True

    def chunks(self, start: int) -> Chunks:
        position = 0
        for rows in self.table.rows():
            chunk = b"" if rows is None else self.format.store(rows[:, self.columns]).tobytes()
            yield position, chunk
            position += len(chunk)


def _named_columns(names: list[str]) -> list[int]:
    """The columns that a header calls I and Q, in pairs."""
    words = [re.findall("[a-z]+", name.lower().replace("in-phase", "inphase")) for name in names]
    i, q = (
        [index for index, each in enumerate(words) if any(re.fullmatch(part, word) for word in each)]
        for part in _PART_NAMES
    )
    paired = len(i) == len(q) and not set(i) & set(q)
    return [index for pair in zip(i, q, strict=True) for index in pair] if paired else []


def _check_no_grouping(lines: list[str], syntax: _Syntax) -> None:
    """Whole numbers such as 1.234 and 567 would be read as very different sizes."""
    cells = [cell for line in lines for cell in syntax.cells(line)]
    large = [cell for cell in cells if not re.fullmatch(r"[+-]?\d{1,3}", cell)]
    grouped = large and all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in large)
    if grouped and len(large) < len(cells):
        raise InputError(f"{large[0]} seems to have a separator of thousands; save the numbers without one")


def _header_values(header: list[str]) -> dict[str, float]:
    """From lines such as "fs = 20e6" or "Ch1_Clock[Hz];3,2E+007"."""
    name, number = r'[A-Za-z][^=:;,\t"]{0,40}', r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?"
    pattern = rf'[#%"\s]*({name})"?[=:;,\t][ "]*({number})(?: ?Hz)?[;,"\s]*'
    matches = filter(None, (re.fullmatch(pattern, line) for line in header))
    return {match[1].strip(): float(match[2].replace(",", ".")) for match in matches}


@dataclass
class _Survey:
    """What one pass through the file shows. first, last: of the first column. rises: it never falls."""

    rows: int = 0
    first: float = 0.0
    last: float = 0.0
    rises: bool = True
    cut: bool = False

    def add(self, column: np.ndarray) -> None:
        if not self.rows:
            self.first = self.last = column[0]
        self.rises &= bool(np.all(np.diff(column, prepend=self.last) >= 0))
        self.rows, self.last = self.rows + len(column), column[-1]


def describe_text(source: Source, sample_format: SampleFormat | None) -> Recording:
    """Reads the whole once, to count and to check it. sample_format sets the numbers' full scale."""
    lines = _first_lines(source)
    if not (judged := _judge(lines)) or judged[1] > _MOST_COLUMNS:
        raise InputError(
            "it does not begin with columns of numbers; text needs one sample a line, as I and Q or as 1+2i, "
            "and no column that is empty or holds words"
        )
    syntax, width = judged
    header = lines[: next(index for index, line in enumerate(lines) if syntax.width(line) == width)]
    _check_no_grouping(lines[len(header) :], syntax)
    table = _Table(source, syntax, len(header), width)
    names = next((syntax.cells(line.lstrip("#% ")) for line in reversed(header) if syntax.cells(line)), [])
    named = _named_columns(names) if len(names) == width else []
    columns = named or list(range(width % 2, width))

    survey, fits = _Survey(), True
    for rows in table.rows():
        survey.cut |= rows is None
        if rows is not None and len(rows):
            survey.add(rows[:, 0])
            fits = fits and (sample_format or FORMATS["ci16"]).holds(rows[:, columns])
    counts = survey.rises and survey.last > survey.first and survey.rows > 2
    # Without names, a time or an index must come first if there is a column to spare, and only then.
    # In a few lines, samples too could rise by chance.
    timed = (counts and survey.rows > _LINES_TO_JUDGE) or (names and re.match(_TIME_NAME, names[0], re.I))
    if not named and (not counts if width % 2 else timed):
        raise InputError(
            f"it is not clear which of its {width} columns are I and Q; name them in a header line"
        )
    if sample_format and not fits:
        raise InputError(f"its numbers do not fit --format {sample_format}")
    sample_format = sample_format or FORMATS["ci16" if fits else "cf32"]

    hints = from_values(_header_values(header), "header line")
    rate = (survey.rows - 1) / (survey.last - survey.first) if counts and 0 not in columns else 0
    if _LEAST_RATE * 0.999 < rate <= _MOST_RATE:
        hints += (Hint("the times in its first column", sample_rate=float(f"{rate:.7g}")),)
    places = f"columns {', '.join(str(column + 1) for column in columns)}"
    cells = "complex numbers" if syntax.is_complex else f"{places} between {_DELIMITERS[syntax.delimiter]}"
    several = f" of {len(columns) // 2} channels" * (len(columns) > 2)
    notes: tuple[str, ...] = (f"read as text from line {len(header) + 1}: {cells} are I and Q{several}",)
    notes += ("warning: its last line is cut short, and is left out",) * survey.cut
    if len(names) == width and any(map(syntax.width, names)) and not hints:
        notes += (f"warning: {names} is taken for a header, though it has numbers in it",)
    size = survey.rows * len(columns) * sample_format.size
    samples = _TextSamples(table, tuple(columns), sample_format, size)
    return Recording(
        samples, sample_format, (Segment(0, size),), 0.0, len(columns) // 2, notes=notes, hints=hints
    )
