import threading

import pytest

import gpucop
from gpucop._core import progress
from gpucop._core.tasks import run_tasks


def test_nested_tasks_keep_their_order_their_options_and_the_thread_limit():
    seen = set()

    def inner(k):
        seen.add(threading.get_ident())
        return k, gpucop.get_config()["memory"]

    with gpucop.config_context(threads=3, memory=123):
        found = run_tasks(lambda i: run_tasks(inner, range(i, i + 50), 3), [0, 50], 3)
    assert found[0] + found[1] == [(k, 123) for k in range(100)]
    assert len(seen) <= 3


def test_idle_workers_help_with_nested_tasks():
    meeting = threading.Barrier(3, timeout=60)
    with gpucop.config_context(threads=3):
        found = run_tasks(lambda n: run_tasks(lambda _: meeting.wait(), range(n), 3), [3, 0], 3)
    assert sorted(found[0]) == [0, 1, 2]


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_error_stops_the_rest_and_reaches_the_caller(threads):
    started = []

    def inner(k):
        started.append(k)
        raise KeyError("inner")

    with pytest.raises(KeyError, match="inner"):
        run_tasks(lambda _: run_tasks(inner, range(100), threads), range(100), threads)
    assert len(started) <= threads


@pytest.mark.parametrize(
    ("setting", "terminal", "delay", "shown"),
    [
        (True, False, 1e6, True),
        (False, True, 0, False),
        ("auto", True, 0, True),
        ("auto", True, 1e6, False),
        ("auto", False, 0, False),
    ],
)
def test_when_the_bar_shows(capsys, monkeypatch, setting, terminal, delay, shown):
    monkeypatch.setattr(progress, "_someone_is_watching", lambda: terminal)
    monkeypatch.setattr(progress, "AUTO_DELAY_SECONDS", delay)
    with gpucop.config_context(progress=setting):
        run_tasks(lambda _: run_tasks(abs, range(7)), range(3))
    output = capsys.readouterr().err
    assert ("/3" in output) == shown
    assert "/7" not in output
