"""Run the README's example against an installed gpucop. CI calls this outside the checkout."""

import doctest
import sys
from pathlib import Path

import gpucop

if __name__ == "__main__":
    assert Path(gpucop.__file__).is_relative_to(sys.prefix), gpucop.__file__
    example = Path(sys.argv[1]).read_text(encoding="utf-8").split("```pycon")[1].split("```")[0]
    session = doctest.DocTestParser().get_doctest(example, {}, "README", sys.argv[1], 0)
    failed, attempted = doctest.DocTestRunner().run(session)
    assert attempted
    assert not failed
