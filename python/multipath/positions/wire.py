"""Reads and writes the bytes and bits of a message."""


class Unreadable(Exception):
    """The message is cut short, malformed or of another kind."""


def require(condition: object) -> None:
    if not condition:
        raise Unreadable


class Reader:
    """Takes bytes from the front of a message, and never reads past its end."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if self._at > len(self._data):
            raise Unreadable
        return self._data[start : self._at]

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size), "big")

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)

    def oer_length(self) -> int:
        """A length in ASN.1's octet encoding rules: one byte below 128, or else 128 + the number of bytes."""
        first = self.number()
        return first if first < 0x80 else self.number(first & 0x7F)

    def prefixed_number(self) -> int:
        """A number whose leading ones count the bytes that follow its first.

        ETSI's older security header writes its lengths so. Up to 16383, so do WSMP and ASN.1's packed rules.
        """
        first = self.number()
        more = 8 - (first ^ 0xFF).bit_length()
        return (first & 0x7F >> more) << 8 * more | self.number(more)


def oer_length(length: int) -> bytes:
    size = (length.bit_length() + 7) // 8
    return bytes([length]) if length < 0x80 else bytes([0x80 | size]) + length.to_bytes(size, "big")


def prefixed_number(value: int) -> bytes:
    """For values up to 16383."""
    return bytes([value]) if value < 0x80 else (0x8000 | value).to_bytes(2, "big")


class Layout:
    """Unsigned fields of fixed widths in bits, one after another, with the most significant bit first."""

    def __init__(self, **widths: int) -> None:
        self.size = (sum(widths.values()) + 7) // 8
        self._fields, shift = {}, 8 * self.size
        for name, width in widths.items():
            shift -= width
            self._fields[name] = shift, (1 << width) - 1

    def read(self, data: bytes) -> dict[str, int]:
        """The fields at the start of `data`."""
        require(len(data) >= self.size)
        bits = int.from_bytes(data[: self.size], "big")
        return {name: bits >> shift & mask for name, (shift, mask) in self._fields.items()}

    def write(self, **values: int) -> bytes:
        """Fields that are left out are zero, and a value wraps around at its field's width."""
        bits = sum((value & self._fields[name][1]) << self._fields[name][0] for name, value in values.items())
        return bits.to_bytes(self.size, "big")
