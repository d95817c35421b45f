"""The places where the same tests run."""

from dataclasses import dataclass

import numpy as np

from gpucop._core.arrays import to_host
from gpucop._engines.select import engine_for


@dataclass(frozen=True)
class Backend:
    name: str
    library: str
    engine_option: str

    @property
    def options(self):
        backend = "auto" if self.library == "array_api_strict" else self.library
        return {"backend": backend, "engine": self.engine_option}

    def array(self, values):
        values = np.asarray(values)
        xp = __import__(self.library)
        if self.library == "array_api_strict":
            # This device refuses any silent conversion to NumPy.
            return xp.asarray(values, device=xp.Device("device1"))
        return xp.asarray(values)

    def engine(self):
        return engine_for(self.array([0.0]))

    def call(self, function, *arrays, **options):
        """Call a measure on this backend's arrays, and check where its value lives."""
        inputs = [self.array(values) for values in arrays]
        value = function(*inputs, **options)
        assert type(value).__module__.partition(".")[0] == self.library
        assert value.device == inputs[0].device
        return to_host(value)


BACKENDS = {
    backend.name: backend
    for backend in (
        Backend("tuned", "numpy", "tuned"),
        Backend("portable", "numpy", "portable"),
        Backend("strict", "array_api_strict", "portable"),
        Backend("cuda", "cupy", "tuned"),
        Backend("cupy-portable", "cupy", "portable"),
    )
}
