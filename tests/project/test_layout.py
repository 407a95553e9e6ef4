import ast
import re
import sys

from commands import ROOT, run

PACKAGE = ROOT / "python" / "multipath"
# Each may import those before it.
LAYERS = [
    "estimation",
    "calibration",
    "phy",
    "positions",
    "io",
    "fitting",
    "analysis",
    "mapping",
    "simulation",
    "display",
    "blocks",
    "radios",
    "batch",
    "benchmark",
    "cli",
]


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            depth = len(path.relative_to(PACKAGE).parts)
            imports = [
                node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            used = {node.module.partition(".")[0] for node in imports if node.level == depth and node.module}
            assert not used & set(LAYERS[rank + 1 :]), path


def test_one_module_reaches_into_gnu_radios_internals():
    internals = (
        r"\.gateway\b|\._impl\b|\.detail\(|PyCapsule|_pybind\b|_unlocked\b|\._post\(|intern\(\"system\"\)"
    )
    users = [path for path in PACKAGE.rglob("*.py") if re.search(internals, path.read_text())]
    assert users == [PACKAGE / "blocks" / "core" / "runtime.py"]


def test_array_work_needs_no_gnu_radio_runtime():
    program = """
import sys
import gnuradio.multipath.fitting.fitter
from gnuradio.multipath import analysis, estimate_paths, phy, positions, simulation, read_results
print([name for name in ("pmt", "gnuradio.gr", "PyQt5") if name in sys.modules])"""
    assert run(sys.executable, "-c", program).stdout == "[]\n"


def test_the_version_is_the_packages():
    from gnuradio.multipath import __version__

    assert f'version = "{__version__}"' in (ROOT / "pyproject.toml").read_text()
