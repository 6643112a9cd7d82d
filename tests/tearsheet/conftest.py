import pytest
from pypdf import PdfReader

import backtest as bt


@pytest.fixture(scope="package")
def market():
    """Four bonds: one defaults, and one has no CDS."""
    return bt.simulate_market(issuers=4, years=1)


@pytest.fixture(scope="package")
def result(market):
    return bt.run(market, ["delta-cds", "credit-delta-level"])


@pytest.fixture(scope="package")
def saved(result, tmp_path_factory):
    """The run's folder, with its tearsheets. Tests only read it."""
    folder = tmp_path_factory.mktemp("run")
    bt.save_run(result, folder, full_report=True)
    return folder


@pytest.fixture(scope="package")
def pdf_pages():
    """Each page of a PDF as one line of text."""
    return lambda path: [" ".join(page.extract_text().split()) for page in PdfReader(path).pages]
