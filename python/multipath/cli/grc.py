"""gr_multipath grc."""

import argparse
import os
import shlex
import shutil
import site
import subprocess
import sys
from pathlib import Path

from ..errors import InputError

_PACKAGE = Path(__file__).absolute().parents[1]
_SEARCHED = ("/usr/share/gnuradio/grc/blocks", "/usr/local/share/gnuradio/grc/blocks")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE.grc")
    parser.add_argument(
        "--check", action="store_true", help="only say whether a plain gnuradio-companion finds the blocks"
    )


def _blocks_folder() -> Path:
    """In the checkout, or under the prefix that the package was installed to."""
    options = [Path(__file__).resolve().parents[3] / "grc"]
    options += [prefix / "share/gnuradio/grc/blocks" for prefix in _PACKAGE.parents]
    if not (
        found := next((path for path in options if (path / "multipath_sounder.block.yml").is_file()), None)
    ):
        raise InputError("the blocks' GRC files are missing; install gr-multipath again")
    return found


def _missing_paths(companion: str) -> dict[str, str]:
    """What GNU Radio Companion needs in its environment. It runs flowgraphs with its own Python."""
    with open(companion, errors="replace") as script:
        python = shlex.split(script.readline().removeprefix("#!"))
    plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    asked = [*python, "-B", "-c", "import gnuradio.multipath as m; print(m.__path__[0], end='')"]
    found = subprocess.run(asked, env=plain, capture_output=True, text=True, cwd="/").stdout
    needed = {}
    if str(_blocks_folder()) not in _SEARCHED:
        needed["GRC_BLOCKS_PATH"] = str(_blocks_folder())
    if found != str(_PACKAGE):
        # A checkout's venv holds the packages from PyPI.
        folders = [
            _PACKAGE.parents[1],
            *(
                path
                for path in map(Path, site.getsitepackages())
                if sys.prefix != sys.base_prefix and path.is_relative_to(sys.prefix) and path.is_dir()
            ),
        ]
        needed["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(map(str, folders)))
    return needed


def run(arguments: argparse.Namespace) -> int:
    if not (companion := shutil.which("gnuradio-companion")):
        raise InputError("gnuradio-companion is not installed")
    needed = _missing_paths(companion)
    if not arguments.check:
        joined = {
            name: os.pathsep.join(filter(None, [path, os.environ.get(name)])) for name, path in needed.items()
        }
        os.execve(companion, [companion, *arguments.files], {**os.environ, **joined})
    if needed:
        line = " ".join(f"{name}={shlex.quote(path)}${{{name}:+:${name}}}" for name, path in needed.items())
        print(
            "GNU Radio Companion finds the Multipath blocks only after this line; put it in "
            f"~/.profile:\nexport {line}"
        )
    else:
        print("GNU Radio Companion finds the Multipath blocks.")
    return 0
