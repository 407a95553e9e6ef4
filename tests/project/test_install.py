import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from commands import ROOT, run
from gnuradio.multipath import kernels

SYSTEM_PYTHON = "/usr/bin/python3"
PLAIN = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "GRC_BLOCKS_PATH")}


def check_installed(command, folder):
    """As a user would: the command, then the line that it suggests, then GRC's compiler."""
    environment = PLAIN | {"HOME": str(folder)}
    advice = re.search("^export .*", command("grc", "--check"), re.MULTILINE)[0]
    shutil.copy(ROOT / "examples" / "python_blocks.grc", folder)
    script = f"{advice}\ngrcc python_blocks.grc\n{SYSTEM_PYTHON} python_blocks.py"
    assert run("bash", "-ec", script, cwd=folder, env=environment).stdout.count("alarm") == 10
    assert "80 of 80 frames measured" in command("demo")


def test_install_into_a_prefix_and_ctest(tmp_path):
    prefix = tmp_path / "prefix"
    assert (
        "export GRC_BLOCKS_PATH="
        in run("cmake", "--install", ROOT / "build", "--prefix", prefix, env=PLAIN).stdout
    )
    site = next(prefix.rglob("gnuradio/multipath/__init__.py")).parents[2]
    variants = {path.name.partition(".")[0] for path in site.rglob("_kernels_*")}
    assert variants == {"_kernels_portable", *["_kernels_avx2"] * (os.uname().machine == "x86_64")}
    program = [SYSTEM_PYTHON, prefix / "bin" / "gr_multipath"]
    check_installed(
        lambda *given: run(*program, *given, cwd=tmp_path, env=PLAIN | {"PYTHONPATH": str(site)}).stdout,
        tmp_path,
    )
    run("cmake", "-P", ROOT / "cmake" / "Uninstall.cmake", cwd=ROOT / "build")
    assert [path for path in prefix.rglob("*") if not path.is_dir()] == []
    assert "100% tests passed" in run("ctest", cwd=ROOT / "build", env=PLAIN).stdout


@pytest.mark.parametrize(
    ("present", "choice", "said"),
    [("avx2", "auto", "avx2"), ("portable", "auto", "portable"), ("avx2", "portable", "are not built")],
)
def test_a_checkout_runs_with_one_variant_of_the_kernels(tmp_path, present, choice, said):
    if present == "avx2" and not kernels.kernels.cpu_has_avx2():
        pytest.skip("this processor has no AVX2")
    (package := tmp_path / "package").mkdir()
    built = Path(kernels.__file__).parent
    for path in (built / "kernels.py", built / "errors.py", *built.glob(f"_kernels_{present}.*")):
        (package / path.name).symlink_to(path)
    program = "try:\n from package.kernels import VARIANT as said\nexcept ValueError as error:\n said = error"
    environment = PLAIN | {"MULTIPATH_KERNELS": choice}
    assert said in run(sys.executable, "-c", f"{program}\nprint(said)", cwd=tmp_path, env=environment).stdout


@pytest.mark.parametrize(
    ("arguments", "installed", "target"),
    [
        (["demo"], "", "_kernels_portable"),
        (["test", "-q"], "", "all"),
        (["live", "--help"], "", "_kernels_portable"),
        (["live"], "uhd-host", "_kernels_portable"),
        (["live", "--soapy=driver=hackrf"], "soapysdr-module-hackrf", "_kernels_portable"),
    ],
)
def test_run_installs_and_builds_only_what_the_command_needs(tmp_path, arguments, installed, target):
    """The tools are stand-ins. apt-get fails, which must not keep `live` from starting."""
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copytree(ROOT / "requirements", tmp_path / "requirements")
    (tools := tmp_path / "build/venv/bin").mkdir(parents=True)
    shutil.copy(ROOT / "requirements/pip-test.txt", tools.parent / "installed-pip-test.txt")
    scripts = {
        "dpkg-query": f"sed 's/^/installed /' {tmp_path}/requirements/apt{{,-test}}.txt",
        "apt-get": 'echo "apt-get $*"; exit 1',
        "sudo": '[[ $1 != -n ]] || shift; exec "$@"',
        "cmake": "true",
        "pip": "true",
        "ninja": 'echo "[5/9] Building ${*: -1}"',
        "python": "echo started",
    }
    for name, script in scripts.items():
        (tools / name).write_text(f"#!/bin/bash\n{script}\n")
        (tools / name).chmod(0o755)
    environment = PLAIN | {"PATH": f"{tools}:{PLAIN['PATH']}", "MULTIPATH_KERNELS": "portable"}
    done = run(tmp_path / "run", *arguments, env=environment)
    assert done.stdout == "started\n" and "step 5 of 9" in done.stderr
    assert (tmp_path / "build/build.log").read_text().split()[-1] == target
    assert installed in done.stderr if installed else "apt-get" not in done.stderr


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_pip(tmp_path, route):
    run(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", tmp_path / "venv")
    pip, source = [tmp_path / "venv/bin/pip", "-q"], f"git+file://{ROOT}"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT, env=PLAIN, timeout=1000)
        (source,) = tmp_path.glob("*.whl")
    run(*pip, "install", source, env=PLAIN, timeout=1000)
    check_installed(
        lambda *given: run(tmp_path / "venv/bin/gr_multipath", *given, cwd=tmp_path, env=PLAIN).stdout,
        tmp_path,
    )


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_portable_kernels_build_for_arm(tmp_path):
    cross = [
        "-DCMAKE_SYSTEM_NAME=Linux",
        "-DCMAKE_SYSTEM_PROCESSOR=aarch64",
        "-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++",
    ]
    # Only the kernels' own library: to link the module would need an ARM Python and FFTW.
    (tmp_path / "fftw").mkdir()
    shutil.copy("/usr/include/fftw3.h", tmp_path / "fftw")
    found = [
        line
        for line in (ROOT / "build/CMakeCache.txt").read_text().splitlines()
        if re.match("FFTW_LIBRARY|pybind11_DIR|Eigen3_DIR", line)
    ]
    options = [f"-D{line}" for line in found] + [
        f"-DFFTW_INCLUDE_DIR={tmp_path}/fftw",
        f"-DPython_INCLUDE_DIR={sysconfig.get_path('include')}",
        "-DMULTIPATH_WERROR=ON",
        "-DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON",  # they would hide a missing #include
    ]
    run("cmake", "-S", ROOT, "-B", tmp_path, "-GNinja", *cross, *options)
    run("ninja", "-C", tmp_path, "-j2", "multipath_portable", timeout=1000)
    assert "AArch64" in run("readelf", "-h", tmp_path / "lib/libmultipath_portable.a").stdout


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_the_kernels_under_address_sanitizer_and_ubsan():
    build = ROOT / "build" / "sanitized"
    run(
        "cmake",
        "-S",
        ROOT,
        "-B",
        build,
        "-GNinja",
        "-DMULTIPATH_SANITIZE=ON",
        "-DCMAKE_CXX_FLAGS_RELEASE=-O1",
    )
    run("ninja", "-C", build, "-j2", timeout=1500)
    runtime = [run("g++", f"-print-file-name={name}.so").stdout.strip() for name in ("libasan", "libstdc++")]
    environment = PLAIN | {
        "PYTHONPATH": str(build / "python"),
        "LD_PRELOAD": " ".join(runtime),
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    tests = [
        "tests/phy",
        "tests/estimation",
        "tests/blocks/test_other_blocks.py",
        "tests/blocks/test_background.py",
        "tests/io/test_recordings.py",
        "tests/io/test_rounding.py",
    ]
    for variant in ("auto", "portable"):
        run(
            sys.executable,
            "-m",
            "pytest",
            "-n2",
            "-s",
            *tests,
            cwd=ROOT,
            env=environment | {"MULTIPATH_KERNELS": variant},
            timeout=1400,
        )
