"""Every speed benchmark, each in a process of its own. Run it on an otherwise idle machine."""

import os
import platform
import subprocess
import sys

NAMES = (
    "convertible",
    "ore",
    "cds",
    "basket",
    "barrier",
    "engine",
    "shared_cash",
    "fund",
    "waiting",
    "sweep",
    "scale",
    "memory",
    "loading",
)


def main() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    failed = []
    for name in NAMES:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Could not run: {', '.join(failed)}")


if __name__ == "__main__":
    main()
