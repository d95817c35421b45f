"""Every code sample runs: those in docstrings, in the README and in docs/."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import gpucop

ROOT = Path(__file__).parent.parent
PAGES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name == "studies.md"))
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
]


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


@pytest.mark.parametrize("name", [name for name in PUBLIC if callable(PUBLIC[name])])
def test_the_reference_has_the_signature(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    reference = " ".join((ROOT / "docs/reference.md").read_text(encoding="utf-8").split())
    assert f"{name}{bare}".replace("'", '"') in reference


@pytest.mark.parametrize("page", PAGES)
def test_pages(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    text = page.read_text(encoding="utf-8")
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (link or page.name)
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, str(page), "exec"), namespace)
    plt.close("all")
