"""Writing output folders: whole or not at all, and never over a file that we did not write."""

import json
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backtest.errors import InputError
from backtest.locks import locked

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = ".backtest-files.json"
"""Lists the files of a folder that we wrote, by the kind of output that they belong to."""


@contextmanager
def staged_folder(
    folder: str | Path, kind: str, *, marker: str | None = None, keep: bool = False
) -> Iterator[Path]:
    """Yield an empty scratch folder, and move its files into `folder` if the block succeeds.

    Files of an earlier output of the same `kind` are replaced, and those not written again are
    removed unless `keep` is set. `marker` names the file that tells a reader the output is whole:
    it is taken away first and put in place last. Writers into one folder take turns.
    """
    folder = Path(folder).absolute()
    check_writable(folder, kind)
    home = folder if folder.exists() else folder.parent
    try:
        home.mkdir(parents=True, exist_ok=True)
        with (
            _handling([signal.SIGTERM], _exit, only_default=True),
            tempfile.TemporaryDirectory(prefix=".backtest-partial-", dir=home) as scratch,
        ):
            # A folder of its own, so that it gets the user's usual permissions.
            stage = Path(scratch) / "new"
            stage.mkdir()
            yield stage
            _publish(stage, folder, kind, marker, keep)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Earlier results are unchanged. "
            "Free some space or choose another folder."
        ) from error


def check_writable(folder: str | Path, kind: str, names: Iterable[str] = ()) -> None:
    """Refuse a folder in which any of `names` is somebody else's file. Call before long work."""
    folder = Path(folder)
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if _exists(path))
        # The system objects to an overlong name only where it looks for one.
        for part in folder.parts:
            _exists(existing / part)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot write to {folder}: {reason}. Choose another folder.") from error
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Give a folder for the output.")
    if names := list(names):
        with locked(folder):
            ours = _manifest(folder).get(kind, [])
            foreign = [n for n in names if os.path.lexists(folder / n) and n not in ours]
        if foreign:
            raise InputError(
                f"{folder / foreign[0]} exists and is not from an earlier {kind} of ours. "
                "Move it away or choose another folder."
            )


def written_by_us(path: Path, kind: str) -> bool:
    return path.name in _manifest(path.parent).get(kind, [])


def write_json(content: Any, path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write a CSV in which text that a spreadsheet would run as a formula stays text."""
    safe = frame.rename(columns=_inert)
    for name in safe.columns:
        if safe[name].dtype.kind not in "fiubM":
            safe[name] = safe[name].astype(object).map(_inert)
    safe.to_csv(path, index=False)


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def _exists(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _manifest(folder: Path) -> dict[str, list[str]]:
    try:
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        # Plain names only, so that an edited manifest cannot point outside the folder.
        return {
            kind: [name for name in names if name == Path(name).name and name not in ("", "..")]
            for kind, names in listed.items()
        }
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _publish(stage: Path, folder: Path, kind: str, marker: str | None, keep: bool) -> None:
    new = sorted((path.name for path in stage.iterdir()), key=lambda name: (name == marker, name))
    if not folder.exists():
        write_json({kind: sorted(new)}, stage / MANIFEST)
        with suppress(OSError):  # Another writer has just made the folder.
            stage.rename(folder)
            return
        folder.mkdir(exist_ok=True)
    with locked(folder):
        check_writable(folder, kind, new)
        manifest = _manifest(folder)
        old = set(manifest.get(kind, []))
        write_json(manifest | {kind: sorted(old.union(new) if keep else new)}, stage / MANIFEST)
        with _uninterrupted():
            for name in old:
                if name == marker or not (keep or name in new):
                    (folder / name).unlink(missing_ok=True)
            for name in (MANIFEST, *new):
                os.replace(stage / name, folder / name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block ends."""
    held: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], lambda caught, _: held.append(caught)):
            yield
    finally:
        for caught in held:
            signal.raise_signal(caught)


def _exit(caught: int, _: object) -> None:
    """End as a polite kill would, but by an exception, so that scratch files are removed."""
    raise SystemExit(128 + caught)


@contextmanager
def _handling(
    numbers: list[signal.Signals], handler: Callable[[int, Any], None], only_default: bool = False
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # signals reach only the main thread
    if only_default:
        numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
