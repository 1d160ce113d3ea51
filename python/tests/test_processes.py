import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
import qnsolve
from distributed import Client
from numpy.testing import assert_allclose

T = np.linspace(0, 10, 30)
SLOW = "param n = 20000; var x[1..n] = -1; minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)"


def fit_decay(tau):
    return qnsolve.fit(
        "y ~ a*exp(-t/tau) + c", {"t": T, "y": 3 * np.exp(-T / tau) + 1}, start={"a": 1, "tau": 1, "c": 0}
    )


def large_minimum(_=None):
    return qnsolve.Model("var x[1..300000] = 1; minimize sumsq(x - 2) + 7").solve().objective


def test_pickles_need_no_files(tmp_path):
    (tmp_path / "line.csv").write_text("site,t,y\na,0,1\na,1,3\nb,0,5\nb,2,9\n")
    (tmp_path / "line.qn").write_text("data d = 'line.csv'; var a[levels(d.site)], b; fit d.y ~ a[d.site] + b*d.t")
    model = qnsolve.Model.from_file(tmp_path / "line.qn")
    results = [model.solve(), qnsolve.fit("y ~ a[site] + b*t", tmp_path / "line.csv")]
    for file in tmp_path.iterdir():
        file.unlink()
    assert pickle.loads(pickle.dumps(model)).solve().variables["b"] == pytest.approx(2)
    for result in results:
        copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
        assert (copy.to_dict(), str(copy), copy.to_html()) == (result.to_dict(), str(result), result.to_html())
        assert (copy.status, copy.variables, copy.standard_errors) == (
            result.status,
            result.variables,
            result.standard_errors,
        )
        assert_allclose(copy.predict({"site": ["b"], "t": [10]}), [25])
    assert str(pickle.loads(pickle.dumps(qnsolve.Error("why")))) == "why"


def test_a_thousand_fits_on_a_dask_cluster():
    taus = np.linspace(0.5, 5, 1000)
    with Client(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        results = client.gather(client.map(fit_decay, taus))
    assert {result.status for result in results} == {"converged"}
    assert_allclose([result.variables["tau"] for result in results], taus)


def test_joblib_takes_a_model():
    model = qnsolve.Model("param c = 0; var x; minimize (x - c)^2")
    results = joblib.Parallel(2)(joblib.delayed(model.solve)(params={"c": c}) for c in range(4))
    assert_allclose([result.variables["x"] for result in results], range(4))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_solves_without_its_parents_threads():
    assert large_minimum() == 7
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large_minimum).get(timeout=120) == 7


def test_other_threads_run_during_a_solve():
    has_started, stop, results = threading.Event(), threading.Event(), []

    def watch(_):
        has_started.set()
        return stop.is_set()

    # With so long an interval, a thread runs only when another gives up the GIL.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        solver = threading.Thread(target=lambda: results.append(qnsolve.Model(SLOW).solve("lbfgs", callback=watch)))
        solver.start()
        has_started.wait()
        stop.set()
        solver.join()
    finally:
        sys.setswitchinterval(interval)
    assert results[0].status == "interrupted"


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_interrupts():
    script = f"""
import signal, qnsolve
signal.signal(signal.SIGINT, signal.default_int_handler)
model = qnsolve.Model({SLOW!r}, params={{"n": 500000}})
try:
    print(flush=True)
    model.solve("lbfgs", multistart=1000000)
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=60)[0] == "interrupted\n"
        finally:
            process.kill()
