"""Turns figures into the bytes of picture files."""

import io

import matplotlib
from matplotlib.figure import Figure

PICTURE_FORMATS = ("png", "svg", "pdf")
# Publishers refuse Type 3 fonts. Without a date and with a fixed salt, equal figures give equal files.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "gr-multipath"}
_METADATA = {
    "png": {"Software": "gr-multipath"},
    "svg": {"Creator": "gr-multipath", "Date": None},
    "pdf": {"Creator": "gr-multipath", "CreationDate": None},
}


def picture_of(figure: Figure, kind: str) -> bytes:
    with matplotlib.rc_context(_SETTINGS), io.BytesIO() as file:
        figure.savefig(file, format=kind, dpi=110, metadata=_METADATA[kind])
        return file.getvalue()
