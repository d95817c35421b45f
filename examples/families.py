"""Draw the density contours of every family of pairs, on normal scales."""

import sys

import matplotlib.pyplot as plt

from gpucop import copulas

ONE_PARAMETER = "Gaussian Frank Plackett Clayton Gumbel Joe Galambos HuslerReiss"
models = {name: getattr(copulas, name).from_tau(0.5) for name in ONE_PARAMETER.split()} | {
    "t, with 4 df": copulas.StudentT.from_tau(0.5, df=4),
    "BB1": copulas.BB1(0.7, 1.5),
    "BB6": copulas.BB6(1.5, 1.55),
    "BB7": copulas.BB7(2, 1.05),
    "BB8": copulas.BB8(4.7, 0.8),
    "Tawn": copulas.Tawn(0.6, 1, 4.5),
    "Clayton at 90°": copulas.Rotated(copulas.Clayton(2), 90),
}

figure, axes = plt.subplots(3, 5, figsize=(10, 6.6), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes.flat, models.items(), strict=True):
    model.plot(ax).set(title=name, xlabel="", ylabel="")
    print(f"{name:<24}tau = {model.kendall_tau:5.2f}")
figure.supxlabel("Normal score of the first variable")
figure.supylabel("Normal score of the second variable")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
