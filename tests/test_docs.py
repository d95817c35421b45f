"""Every code sample runs: those in docstrings, in the README and in docs/."""

import doctest
import re
from pathlib import Path

import pytest

import gpucop

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


PUBLIC = {
    name: getattr(module, name)
    for module in (gpucop, gpucop.copulas, gpucop.laws, gpucop.weights)
    for name in module.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    function = PUBLIC[name]
    assert function.__doc__
    for example in doctest.DocTestFinder().find(function, name):
        assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, str(page), "exec"), namespace)
    plt.close("all")
