import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpucop
from gpucop._core import config
from tests.samples import run_python


def in_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def _clean_process_options(monkeypatch):
    monkeypatch.setattr(config, "_process_options", {})
    for name in ("GPUCOP_BACKEND", "GPUCOP_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    config._default_backend.cache_clear()
    yield
    config._default_backend.cache_clear()


def test_defaults():
    found = in_a_new_thread(gpucop.get_config)
    assert 1 <= found.pop("threads") <= os.cpu_count()
    assert found == {
        "backend": "auto",
        "engine": "tuned",
        "precision": "double",
        "memory": 2**29,
        "result_limit": 4 * 2**30,
        "progress": "auto",
    }


def test_a_context_is_local_and_undone_even_by_an_error():
    in_a_new_thread(lambda: gpucop.set_config(memory=1000))

    def fail_inside():
        with gpucop.config_context(memory=2000):
            gpucop.set_config(threads=77)
            assert gpucop.get_config().items() >= {"memory": 2000, "threads": 77}.items()
            assert in_a_new_thread(gpucop.get_config)["memory"] == 1000
            raise KeyError

    with pytest.raises(KeyError):
        fail_inside()
    assert gpucop.get_config()["memory"] == 1000
    assert gpucop.get_config()["threads"] != 77


def test_the_environment(monkeypatch):
    monkeypatch.setenv("GPUCOP_BACKEND", "cupy")
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert gpucop.get_config()["threads"] == 1
    monkeypatch.setenv("GPUCOP_THREADS", "5")
    assert in_a_new_thread(gpucop.get_config).items() >= {"threads": 5, "backend": "cupy"}.items()
    monkeypatch.setenv("GPUCOP_THREADS", "many")
    with pytest.raises(ValueError, match="GPUCOP_THREADS must be an integer"):
        gpucop.get_config()


def test_the_backend_variable_is_read_until_it_is_valid(monkeypatch):
    monkeypatch.setenv("GPUCOP_BACKEND", "gpu")
    with pytest.raises(ValueError, match="GPUCOP_BACKEND must be one of 'auto', 'numpy', 'cupy'"):
        in_a_new_thread(gpucop.get_config)
    for chosen in ("numpy", "cupy"):
        monkeypatch.setenv("GPUCOP_BACKEND", chosen)
        assert in_a_new_thread(gpucop.get_config)["backend"] == "numpy"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"device": "gpu"}, TypeError, "Unknown option 'device'. The options are backend, "),
        ({"backend": "cuda"}, ValueError, "backend must be one of 'auto', 'numpy', 'cupy'"),
        ({"threads": 0}, ValueError, "threads must be an integer of at least 1"),
        ({"memory": "1GB"}, TypeError, "memory must be an integer"),
        ({"progress": 1}, ValueError, "progress must be 'auto', True or False"),
    ],
)
def test_a_bad_option_changes_nothing(options, error, message):
    before = gpucop.get_config()
    with pytest.raises(error, match=message):
        gpucop.set_config(precision="mixed", **options)
    assert gpucop.get_config() == before


@pytest.mark.slow
def test_without_a_gpu_the_tour_and_the_cupy_backend_say_why():
    output = run_python(
        """
        import sys
        sys.modules["cupy"] = None
        import gpucop, gpucop.__main__
        assert gpucop.__main__.main() == 0
        gpucop.set_config(backend="cupy")
        try:
            gpucop.phi_square([[1, 2], [2, 1]])
        except RuntimeError as error:
            print(error)
        """
    )
    assert "The GPU is not used because CuPy is not installed" in output
    assert "95% interval" in output
    assert "backend='cupy' needs a usable GPU, but CuPy is not installed" in output
