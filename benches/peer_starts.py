"""`peer_starts.py KIND SEED` times SciPy's differential_evolution on a curve, imports excluded."""

import json
import sys
import time

import numpy as np
from scipy.optimize import differential_evolution

from curves import KINDS, draw


def main(name: str, seed: int) -> None:
    curve = draw(KINDS[name], seed)
    # It needs a box, and gets a kind one: from 0 to three times each true value.
    box = [sorted([0, 3 * value]) for value in curve.truth.values()]
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        found = differential_evolution(curve.residual_sum, box, rng=seed)
    print(json.dumps({"objective": float(found.fun), "seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
