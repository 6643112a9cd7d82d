"""The PDF's own text, against the run's summary.csv."""

import json

import pandas as pd
import pytest
from matplotlib import font_manager
from pypdf import PdfReader

from backtest.tearsheet.document import Chart, Document, Section, Table, Text
from backtest.tearsheet.report import Report


@pytest.fixture(scope="module")
def pages(saved, pdf_pages):
    return pdf_pages(saved / "report.pdf")


def ratio(value):
    return "–" if pd.isna(value) else f"{value:.{4 if value < 0.01 else 3 if value < 10 else 1}f}"


def figures(row):
    return (
        f"{ratio(row.variance_vs_unhedged)} {row.annual_return:z.1%} {row.annual_volatility:.1%} "
        f"{row.sharpe:z.2f} {row.max_drawdown:z.1%} {row.annual_cost:.2%}"
    )


def test_the_first_page_has_the_medians_of_the_summary(saved, pages):
    groups = pd.read_csv(saved / "summary.csv").groupby("strategy")
    for name, row in groups.median(numeric_only=True).iterrows():
        assert f"{name} {groups.size()[name]} {ratio(row.variance_ratio)} " in pages[0]
        assert figures(row) in pages[0]
    assert "Orders were filled" in pages[0]


def test_every_bond_is_listed_with_its_f_and_one_is_drawn_in_full(saved, pages):
    summary = pd.read_csv(saved / "summary.csv")
    ratios = summary.pivot(index="position", columns="strategy", values="variance_ratio")
    for _, row in ratios[["unhedged", "delta-cds", "credit-delta-level"]].iterrows():
        assert " ".join(map(ratio, row)) in " ".join(pages)
    (page,) = [page for page in pages if "The median variance ratio" in page and "Its 95%" in page]
    own = summary[[name in page for name in summary["position"]]]
    assert own["position"].nunique() == 1
    assert all(figures(row) in page for row in own.itertuples())


def test_pages_are_numbered_labelled_and_hold_no_bitmap(saved, pages):
    for number, page in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in page
        assert "simulated data" in page
    assert not any(page.images for page in PdfReader(saved / "report.pdf").pages)
    assert "median delta, % of conversion shares" in " ".join(pages)


def test_it_ends_with_all_that_repeats_the_run(saved, pages):
    about = json.loads((saved / "run.json").read_text())
    ending = "".join(pages[-2:]).replace(" ", "")
    assert about["input_hash"] in ending
    assert f"numpy{about['versions']['numpy']}" in ending
    for group in ("product", "costs", "rebalance"):
        for name, value in about["settings"][group].items():
            assert f"{name}={'' if value == [] else value}".lower() in ending.lower()


def printed(text, folder, pdf_pages):
    chart = Chart("c", "", lambda figure: figure.subplots().set_xlabel(text), wide=False)
    section = Section("", [Text(text), Table("", ["Name"], [[text]]), chart])
    return pdf_pages(Report(Document("T", "", [section])).save(folder)[1])[0]


def test_typst_and_mathematical_markup_are_printed_as_typed(tmp_path, pdf_pages):
    text = '#panic("x") $a_b$ *c* <d> @e \\ ] = Société'
    assert printed(text, tmp_path, pdf_pages).count(text) == 3


def test_chinese_is_set_in_a_font_that_has_it(tmp_path, pdf_pages):
    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("no Noto CJK font is installed")
    assert printed("浦发转债", tmp_path, pdf_pages).count("浦发转债") == 3
    fonts = PdfReader(tmp_path / "report.pdf").pages[0]["/Resources"]["/Font"].values()
    assert any("CJK" in font["/BaseFont"] for font in fonts)


def test_an_abridged_pdf_cuts_a_long_table_and_says_so_while_the_html_keeps_it(tmp_path, pdf_pages):
    table = Table("", ["Bond", "Days"], [[f"B{n:03d}", str(n)] for n in range(150)], sortable=True)
    page, pdf = Report(Document("T", "", [Section("", [table])], abridged=True)).save(tmp_path)
    (text,) = pdf_pages(pdf)
    assert "B014" in text and "B015" not in text and "first 15 of 150 rows" in text
    assert "B149" in page.read_text(encoding="utf-8")


def test_a_long_table_runs_on_with_its_header_and_loses_no_row(tmp_path, pdf_pages):
    table = Table("", ["Bond", "Days"], [[f"B{n:03d}", str(n)] for n in range(150)])
    pages = pdf_pages(Report(Document("T", "", [Section("", [table])])).save(tmp_path)[1])
    assert len(pages) > 1
    assert all("Bond Days" in page for page in pages)
    assert all(f"B{n:03d} {n}" in " ".join(pages) for n in range(150))
