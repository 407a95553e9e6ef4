"""Brings up Qt when a display needs it, and not before."""

import os
import socket
from typing import Any

from ..errors import InputError

_application: Any = None  # Qt needs someone to hold it


def _has_screen() -> bool:
    """Qt aborts the process where it finds none, so look first."""
    if os.environ.get("QT_QPA_PLATFORM", "xcb") != "xcb" or os.environ.get("WAYLAND_DISPLAY"):
        return True
    host, colon, number = os.environ.get("DISPLAY", "").partition(":")
    if host or not colon:
        return bool(colon)
    name = f"/tmp/.X11-unix/X{number.partition('.')[0]}"
    for address in (name, "\0" + name):
        with socket.socket(socket.AF_UNIX) as connection:
            if connection.connect_ex(address) == 0:
                return True
    return False


def application() -> Any:
    """The process's QApplication."""
    global _application
    try:
        # GNU Radio's own widgets use PyQt5, and pyqtgraph follows what is imported first.
        from PyQt5 import QtWidgets
        import pyqtgraph  # noqa: F401  # isort: skip
    except ImportError as error:
        raise InputError(
            f"the displays need PyQt5 and pyqtgraph (apt-get install python3-pyqtgraph): {error}"
        ) from None
    if not QtWidgets.QApplication.instance():
        if not _has_screen():
            raise InputError("the displays need a screen, and DISPLAY names none that answers")
        _application = QtWidgets.QApplication(["gr-multipath"])
    return QtWidgets.QApplication.instance()
