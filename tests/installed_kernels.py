"""Run by CI beside an installed wheel: its kernels must load and give the known answers."""

import sys
from pathlib import Path

import gpucop
from gpucop._engines.cuda import catalog, devices
from harness.cuda import start_cuda

if __name__ == "__main__":
    package = Path(gpucop.__file__).parent
    assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
    assert (package / "py.typed").exists()
    start_cuda()
    device = devices.examine()
    assert device.problem is None, device.problem
    for kernel in catalog.ALL:
        devices.vouch_for(device.number, kernel)
    print(f"{len(catalog.ALL)} kernel instances load and give the known answers on {device.name}.")
