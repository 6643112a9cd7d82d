"""The manual runs: every shell and Python block of a page, in order, in a fresh workspace."""

import os
import pydoc
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import backtest as bt
from backtest import tools
from backtest.cli.reference import topics
from backtest.reference import described

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("[A-Z]*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- [^\n]* -->\n+)?```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NOT_HERE = ("<!-- needs outside data -->", "<!-- run by .ci/run -->")


# A command of ours, with its continued lines, that asks nothing of the shell.
PLAIN_COMMAND = re.compile(r"^backtest ((?:\\\n|[^\n|>&$\\])*)$", re.MULTILINE)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for mark, language, code in found if mark.strip() not in NOT_HERE]


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def workspace(tmp_path, monkeypatch, cache):
    """What a checkout has. The pages share a risk cache, as a reader's commands do."""
    for folder in ("data/sample", "strategies"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("BACKTEST_CACHE_DIR", str(cache))
    monkeypatch.delenv("BACKTEST_CACHE_MB")


def run_shell(code, command):
    """Our plain commands run in this process, since each start would cost seconds."""
    keeps_state = re.search(r"^(cd|export) ", code, re.MULTILINE)
    for number, part in enumerate([code] if keeps_state else PLAIN_COMMAND.split(code)):
        if number % 2:
            status, _, error = command(*shlex.split(part.replace("\\\n", ""), comments=True))
            assert status == 0, f"{part}\n{error}"
        elif part.strip():
            done = subprocess.run(["bash", "-ec", part], capture_output=True, text=True)
            assert done.returncode == 0, f"{part}\n{done.stderr}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_every_block_runs(page, workspace, command):
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run_shell(code, command)


@pytest.mark.parametrize("code", ["true\nbacktest check \\\n  nowhere\n", "backtest --help\nfalse"])
def test_a_block_that_fails_is_noticed(code, workspace, command):
    with pytest.raises(AssertionError):
        run_shell(code, command)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_sites_navigation_lists_every_page():
    listed = re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert {page.name for page in (ROOT / "docs").glob("*.md")} - set(listed) == set()


def test_the_changelog_begins_with_this_version():
    releases = re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert releases[0] == bt.__version__


def test_every_tool_loads_and_is_listed():
    listed = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    assert [name for name in tools.__all__ if f"`{name}`" not in listed] == []
    assert all(getattr(tools, name) is not None for name in tools.__all__)


def test_help_the_command_and_the_manual_give_one_description_of_each_setting(command):
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    assert command("settings", "--markdown")[1] == page, "Run `make settings`."
    for topic, kind in topics().items():
        texts = pydoc.render_doc(kind, renderer=pydoc.plaintext), command("settings", topic)[1]
        for name, _, meaning in described(kind):
            assert meaning, f"{topic} does not describe {name}"
            assert all(meaning[:30] in text for text in texts)
