"""Names and labels stay text: no formula in a plot, and no escape code or new line in a summary."""

import functools

import numpy as np
import pytest

import gpucop as g
from tests.optional import optional
from tests.rules.marks import each
from tests.samples import gaussian, said

pd = optional("pandas")

NASTY = "50% $x% $\n\x1b[2J"
SHOWN = r"50% $x% $\n\x1b[2J"
SEEDED = {"n_resamples": 39, "rng": 0}


def drawn_texts(axes):
    """What Matplotlib draws for each text. One that it would typeset as a formula fails."""
    from matplotlib.cbook import is_math_text
    from matplotlib.text import Text

    axes.figure.draw_without_rendering()
    texts = [text.get_text() for text in axes.figure.findobj(Text) if "50" in text.get_text()]
    assert not any(map(is_math_text, texts))
    return " ".join(texts).replace(r"\$", "$")


@pytest.fixture
def frame(rng):
    x = np.vstack([gaussian(rng, (60, 3), correlation) for correlation in (0, 0.8)])
    return pd.DataFrame(x, [f"{NASTY}{row}" for row in range(120)], [NASTY + c for c in "abc"])


@each()
def test_every_summary_spells_out_control_characters(frame, function):
    found, text = said(function.call, frame)
    plain = said(function.call, frame.set_axis(list("abc"), axis=1))[0]
    assert "\x1b" not in repr(found) + repr(getattr(found, "null", "")) + text
    assert repr(found).count("\n") == repr(plain).count("\n")


PLOTS = {
    "rolling": functools.partial(g.rolling, g.kendall_tau, window=60, step=20),
    "change_point_test": functools.partial(g.change_point_test, **SEEDED),
    "change_points": functools.partial(g.change_points, **SEEDED),
    "pairwise": g.pairwise,
    "independence_test": functools.partial(g.independence_test, **SEEDED),
    "fit_copula": functools.partial(g.fit_copula, family="frank"),
}


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_labels_as_they_are(frame, axes, name):
    result = said(PLOTS[name], frame)[0]
    assert SHOWN.replace(" ", "") in drawn_texts(result.plot(axes)).replace("\xa0", "").replace(
        " ", ""
    )
    assert "\x1b" not in repr(result)


def test_the_name_of_a_users_measure(rng, axes):
    def measure(x):
        return x.mean(axis=(-2, -1))

    measure.__name__ = f"_{NASTY}"
    result = g.rolling(measure, rng.random((40, 2)), window=30)
    assert f"_{SHOWN}" in repr(result)
    assert f"_{SHOWN}" in drawn_texts(result.plot(axes).get_legend())


@pytest.mark.parametrize("outputs", [[NASTY], [NASTY, f"_{NASTY}"]], ids=["one", "two"])
def test_the_names_of_a_study(axes, outputs):
    def experiment(size, rng, **parameters):
        return {name: rng.random(size) for name in outputs}

    grid = {f"{NASTY}k": [NASTY, "b"]}
    result = g.study(experiment, grid, n_repetitions=4, rng=0, name=f"{NASTY}!")
    assert "\x1b" not in repr(result)
    assert repr(result).count("\n") == 1 + 2 * len(outputs)
    texts = drawn_texts(result.plot(axes))
    assert all(SHOWN + end in texts for end in "k!")
    assert (f"_{SHOWN}" in texts) == (len(outputs) == 2)
