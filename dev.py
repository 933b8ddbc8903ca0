"""Set up an environment from the lock file, and run something in it.

python dev.py demo [OPTIONS]     clean a simulated recording
python dev.py test [OPTIONS]     run the tests; the options go to pytest
python dev.py lint               run ruff, mypy and import-linter
python dev.py lock               rewrite the lock file from pyproject.toml

The environment is .venv beside this file, or the folder that MNE_CYCLO_VENV names.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
LOCK = ROOT / "requirements-dev.lock"
VENV = Path(os.environ.get("MNE_CYCLO_VENV", ROOT / ".venv")).resolve()
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def run(program: str, *arguments: str | Path, folder: Path | None = ROOT) -> None:
    """Run a program of the environment, and stop if it fails."""
    if status := subprocess.call([BIN / program, *arguments], cwd=folder):
        sys.exit(status)


def set_up() -> None:
    """Make the environment, unless it is there and up to date."""
    stamp = VENV / "installed.txt"
    wanted = f"{ROOT}\n{LOCK.read_text()}{(ROOT / 'pyproject.toml').read_text()}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV}. This takes a minute or two, once.", flush=True)
    venv.create(VENV, with_pip=True)
    run("python", "-m", "pip", "install", "--quiet", "--requirement", LOCK, "--editable", ROOT)
    stamp.write_text(wanted)


def main(task: str = "", *options: str) -> None:
    """Run a task."""
    if task not in ("demo", "test", "lint", "lock"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (an older one must get this message)
        sys.exit("mne-cyclo needs Python 3.11 or later.")
    set_up()
    if task == "demo":
        run("mne-cyclo", "demo", *options, folder=None)
    elif task == "test":
        run("pytest", "--numprocesses=auto", "--maxprocesses=4", *options)
    elif task == "lint":
        run("ruff", "check", ".")
        run("ruff", "format", "--check", ".")
        run("mypy")
        run("lint-imports", "--no-cache")
    else:
        run("python", "-m", "pip", "install", "--quiet", "uv")
        flags = "--extra=dev --universal --python-version=3.11 --no-header --no-annotate --quiet"
        run("uv", "pip", "compile", "pyproject.toml", *flags.split(), "--output-file", LOCK)


if __name__ == "__main__":
    main(*sys.argv[1:])
