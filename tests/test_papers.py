"""The papers' scripts in their quick mode."""

import numpy as np
import pytest

from benchmarks.papers.__main__ import PAPERS, regenerate
from benchmarks.papers.report import Report

# docs/papers.md says why print differs in the other parts.
REPRODUCED = {
    "gaisser": ("mean_estimate", "sd_estimate", "mean_jackknife"),
    "genest": ("table1, n from 50", "table2, n from 50"),
    "medovikov": ("n = 150",),
    "grothe": ("true",),
    "peng": ("JEL",),
}


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_the_quick_mode_agrees_with_print(paper, tmp_path):
    report = Report(paper, tmp_path)
    regenerate(paper, report)
    assert np.isfinite([(entry.found, entry.error) for entry in report.entries]).all()
    assert list(tmp_path.glob("*.csv"))
    offs = [e.errors_off for e in report.entries if e.part.startswith(REPRODUCED[paper])]
    # Half of all normal deviates lie within 0.67.
    assert np.nanmedian(offs) < 2
