"""Every Python block of the README and the manual runs."""

import re
from pathlib import Path

import pytest
from helpers import simulated

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"raw": simulated().raw.copy()}
    exec("\n".join(BLOCK.findall(page.read_text("utf-8"))), names)
    assert "mne_cyclo" in names
