"""Check that an installed gpjax-fit fits, predicts, suggests and saves. Run it outside the checkout."""

import sys
from pathlib import Path

import numpy as np

import gpjax_fit as gf

package = Path(gf.__file__).resolve().parent
assert package.is_relative_to(Path(sys.prefix).resolve()), f"{package} is not the installed copy"
assert (package / "py.typed").exists()

X, points = gf.maximin_lhd(24, 2), np.random.default_rng(0).random((100, 2))
gf.fit(X, gf.simulators.branin(X)).save("installed.npz")
gp, truth = gf.load("installed.npz"), gf.simulators.branin(points)
error = np.sqrt(np.mean((gp.predict(points).mean - truth) ** 2)) / np.ptp(truth)
assert error < 0.05, error
assert gp.suggest().shape == (1, 2)
print(f"The installed package predicts to {error:.2%} of the range.")
