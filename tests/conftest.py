import pytest
from hypothesis import settings

from backtest.cli import main
from benchmarks.common import MARKETS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def no_book_cache(tmp_path_factory):
    """Keep tests out of the user's cache, and make each compute what it checks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BACKTEST_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("BACKTEST_CACHE_MB", "0")
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of vendors' data, which is not part of the project."""
    if not MARKETS.is_dir():
        pytest.skip("the real market data is absent; BACKTEST_REAL_DATA names its folder")
    return MARKETS.parent


@pytest.fixture
def command(capsys):
    """Run `backtest ...` in this process, giving (exit status, standard output, standard error)."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return stop.value.code or 0, captured.out, captured.err

    return call
