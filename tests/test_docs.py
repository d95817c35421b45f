"""Every code sample runs and prints what it shows: in docstrings, in the README and in docs/."""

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


MODULES = (gpucop, gpucop.copulas, gpucop.laws, gpucop.results, gpucop.weights)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
FUNCTIONS = [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    function = PUBLIC[name]
    assert function.__doc__
    for example in doctest.DocTestFinder().find(function, name):
        assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_and_its_result(name):
    text = inspect.getdoc(PUBLIC[name])
    assert {"Returns", "Examples"} <= set(re.findall(r"^(\w+)\n---", text, re.M))
    listed = text.partition("Parameters\n---")[2].partition("\nReturns\n---")[0]
    names = re.findall(r"\w+", " ".join(re.findall(r"^[\w*][^:\n]*", listed, re.M)))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(names)


def test_the_reference_has_every_public_name():
    pages = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "docs/reference").iterdir())
    public = {
        f"{module.__name__}.{name}"
        for module in MODULES
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }
    assert set(re.findall(r"^::: (.*)", pages, re.M)) == public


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
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for language, code in re.findall(r"```(python|pycon)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            session = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
            assert not runner.run(session, clear_globs=False).failed
            namespace |= session.globs
    plt.close("all")
