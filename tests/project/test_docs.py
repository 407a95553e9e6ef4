"""Runs the examples in the README and the docs: each page's python and sh blocks, in order, in one folder."""

import os
import re
import sys

import pytest
from commands import COMMAND, ROOT, gr_multipath, run
from gnuradio import multipath
from gnuradio.multipath.cli.main import SUBCOMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_they_say(page, tmp_path):
    (tmp_path / "run").symlink_to(ROOT / "run")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for language, code in blocks_of(page):
        shell = f'gr_multipath() {{ {" ".join(COMMAND)} "$@"; }}\n{code}'
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", shell]
        printed = run(*command, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path)}).stdout
        for promised in re.findall(r"# prints (.*)", code):
            assert promised in printed


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in PAGES[0].read_text()] == []


def test_every_public_name_and_flag_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    flags = {
        flag
        for name in SUBCOMMANDS
        for flag in re.findall(
            r"^  (?:-\w.*?, )?(--[\w-]+)", gr_multipath(name, "--help").stdout, re.MULTILINE
        )
    }
    names = [*multipath.__all__, *flags - {"--help", "--output"}]
    assert [name for name in names if not re.search(rf"`[^`\n]*(?<![\w-]){name}\b", text)] == []
