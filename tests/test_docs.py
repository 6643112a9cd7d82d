"""The manual runs: every shell and Python block of a page, in order, in a fresh workspace."""

import os
import pydoc
import re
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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- [^\n]* -->\n+)?```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NOT_HERE = ("<!-- needs outside data -->", "<!-- run by .ci/run -->")


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for mark, language, code in found if mark.strip() not in NOT_HERE]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_every_block_runs(page, tmp_path, monkeypatch):
    for folder in ("data/sample", "strategies", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_loads_and_is_documented():
    listed = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in bt.__all__:
        assert getattr(bt, name).__doc__, name
        assert f"`{name}" in listed, name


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
