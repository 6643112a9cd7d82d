"""`backtest report`, and the files that a report may and may not replace."""

import pytest

import backtest as bt
from backtest.tearsheet.document import Document
from backtest.tearsheet.report import Report
from tests.tearsheet.helpers import renamed

EMPTY = Report(Document("Title", "", []))


def test_a_position_with_a_hostile_name_is_drawn_inside_the_run_s_folder(
    result, tmp_path, command, pdf_pages
):
    name, strategy = "../=$a_b$ <i>#x", "_$my^hedge$:k=<1>"
    run = tmp_path / "run"
    hostile = renamed(result, {"SIM02-CB": name, "credit-delta-level": strategy})
    bt.save_run(hostile, run, report=False)
    status, out, _ = command("report", run, "--position", name)
    (pdf,) = tmp_path.rglob("*.pdf")
    assert (status, pdf.parent) == (0, run)
    assert str(pdf.with_suffix(".html")) in out
    pages = pdf_pages(pdf)
    assert f"Hedges compared: {name}" in pages[0]
    assert f"high-water mark {strategy}" in " ".join(pages), "the legend has it as typed"

    bt.save_run(result, run, report=False)
    assert not list(run.glob("report*")), "a new run clears the old one's reports"


def test_bad_input_is_one_message(saved, tmp_path, command):
    status, _, error = command("report", saved, "--position", "SIM01", "--out", tmp_path / "out")
    assert status == 2
    assert "Did you mean 'SIM01-CB'" in error
    status, _, error = command("report", tmp_path)
    assert status == 2
    assert "has no run.json" in error
    assert not list(tmp_path.iterdir())
    with pytest.raises(bt.InputError, match="load_run"):
        bt.report(saved)


def test_it_replaces_its_own_files_and_nobody_else_s(tmp_path):
    first = [path.read_bytes() for path in EMPTY.save(tmp_path / "ours")]
    assert [path.read_bytes() for path in EMPTY.save(tmp_path / "ours")] == first
    (tmp_path / "report.pdf").write_text("mine")
    with pytest.raises(bt.InputError, match=r"report\.pdf exists"):
        EMPTY.save(tmp_path)
    assert (tmp_path / "report.pdf").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()


def test_notable_positions_are_printed_only_on_request_but_can_always_be_charted(result):
    short = bt.report(result)
    assert short.document.abridged
    assert [page.printed for page in short.document.pages] == [False] * len(result.positions)
    assert short.figure(next(name for name in short.charts if name.endswith("/price"))).axes


def test_a_saved_run_gives_the_same_report_again(saved, tmp_path, command):
    assert command("report", saved, "--out", tmp_path, "--full-report")[0] == 0
    for name in ("report.html", "report.pdf"):
        assert (tmp_path / name).read_bytes() == (saved / name).read_bytes()
