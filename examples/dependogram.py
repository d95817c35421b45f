"""Three variables that are independent in pairs but not together, beside a correlated pair.

The example of Figure 1 in Genest and Rémillard (2004). Usage: dependogram.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gpucop

z = np.random.default_rng(0).normal(size=(100, 5))
z[:, 0] = np.abs(z[:, 0]) * np.sign(z[:, 1] * z[:, 2])
z[:, 4] = z[:, 3] / 2 + np.sqrt(3) / 2 * z[:, 4]

result = gpucop.independence_test(pd.DataFrame(z, columns=range(1, 6)), rng=0)
print(result)
figure = result.plot().figure

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
