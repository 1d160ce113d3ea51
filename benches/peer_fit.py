"""`peer_fit.py FILE.csv exact|differences` times pandas and curve_fit, imports excluded."""

import json
import sys
import time

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from workloads import Array


def peak(t: Array, height: float, centre: float, width: float, level: float, slope: float) -> Array:
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + level + slope * t


def jacobian(t: Array, height: float, centre: float, width: float, *_: float) -> Array:
    z = (t - centre) / width
    bell = np.exp(-0.5 * z * z)
    by_centre = height / width * bell * z
    return np.array([bell, by_centre, by_centre * z, np.ones_like(t), t])


def main(path: str, derivatives: str) -> None:
    options = {"jac": jacobian, "col_deriv": True} if derivatives == "exact" else {}
    started = time.perf_counter()
    frame = pd.read_csv(path)
    values, covariance = curve_fit(peak, frame["t"].to_numpy(), frame["y"].to_numpy(), [2, 3.5, 1, 0, 0], **options)
    seconds = time.perf_counter() - started
    print(json.dumps({"values": values.tolist(), "errors": np.sqrt(np.diag(covariance)).tolist(), "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2])
