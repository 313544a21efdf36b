"""`gf.kernel` takes what `numba.njit` takes, or says why not."""

import os
import subprocess
import sys

import attrs
import numba
import numpy as np
import pytest

import gibbsframe as gf

# Loading bad machine code can end a process, so this runs in others: one compiles, one loads.
SCRIPT = """
import gibbsframe as gf, numba

@gf.kernel
def factorial(n):
    return 1 if n <= 1 else n * factorial(n - 1)

@gf.kernel("int64(int64)")
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

@gf.kernel
def is_even(n):
    return True if n == 0 else is_odd(less_one(n))

@gf.kernel
def is_odd(n):
    return False if n == 0 else is_even(less_one(n))

@gf.kernel(inline="always", cache=True)
def less_one(n):
    return n - 1

@gf.kernel(fastmath=True)
def caller(n):
    return factorial(n) + fibonacci(n) + is_odd(n)

@gf.kernel(cache=False)
def uncached(n):
    return less_one(n)

def third(n):
    share = n / 3
    return share

exact, cut = gf.kernel(third), gf.kernel(third, locals={"share": numba.int32})
for own in (factorial, fibonacci, is_even, caller, less_one, uncached, cut, exact):
    print(f"{own(5):.3g}", "loaded" if own.stats.cache_hits else "compiled", end=", ")
"""


def test_recursion_and_options_outlast_the_cache(tmp_path):
    (tmp_path / "loops.py").write_text(SCRIPT)
    expected = "120 {0}, 5 {0}, 0 compiled, 126 compiled, 4 {0}, 4 compiled, 1 compiled, 1.67 "
    for way in ("compiled", "loaded"):
        done = subprocess.run(
            [sys.executable, tmp_path / "loops.py"], capture_output=True, text=True
        )
        assert done.stdout.startswith(expected.format(way)), (done.stdout, done.stderr)


def circle(decorator):
    @gf.kernel(cache=False)
    def down(n):
        return 0 if n == 0 else 1 + up(n - 1)

    @decorator
    def up(n):
        return 0 if n == 0 else 10 + down(n - 1)

    return down


def test_kernels_that_call_each_other_need_the_same_options():
    assert circle(gf.kernel(cache=False))(5) == 23
    for other in (numba.njit, gf.kernel(cache=False, fastmath=True)):
        with pytest.raises(gf.InputError, match=r"down and up call each other.*same options"):
            circle(other)(5)


@pytest.mark.parametrize("signature", ["int64(float64)", [numba.int64(numba.float64)]])
def test_a_signature_binds_python_and_other_kernels(signature):
    whole = gf.kernel(signature, cache=False)(lambda x: x / 2)
    assert whole(5) == gf.kernel(lambda x: whole(x), cache=False)(5) == 2
    with pytest.raises(TypeError, match="No matching definition"):
        whole(np.ones(2))


def test_options_reach_numba():
    with pytest.raises(IndexError):
        gf.kernel(boundscheck=True, cache=False)(lambda x: x[2])(np.ones(4)[:2])
    with pytest.raises(ZeroDivisionError):
        gf.kernel(error_model="python", cache=False)(lambda x: 1 / x)(0.0)
    assert gf.kernel(cache=False)(lambda x: 1 / x)(0.0) == np.inf


def test_parallel_loops_run_in_turn():
    def total(x):
        found = 0.0
        for i in numba.prange(x.size):
            found += x[i]
        return found

    with pytest.warns(UserWarning, match="ignores parallel=True"):
        compiled = gf.kernel(parallel=True, cache=False)(total)
    assert compiled(np.arange(5.0)) == 10.0 and "parallel" not in compiled.targetoptions


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (None, {"fast_math": True}, "Did you mean 'fastmath'"),
        (None, {"error_model": "c"}, "must be 'numpy' or 'python'"),
        (None, {"inline": True}, "must be 'never' or 'always'"),
        (None, {"forceobj": True}, "Python objects"),
        (None, {"nopython": False}, "Python objects"),
        (numba.njit(lambda: 1), {}, "plain function"),
    ],
)
def test_what_cannot_work_is_refused_at_once(given, options, message):
    with pytest.raises(gf.InputError, match=message):
        gf.kernel(given, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
def test_a_dead_worker_is_not_put_down_to_memory_alone(truth, quick):
    parent = os.getpid()

    @attrs.frozen
    class Crashing(gf.ConditionalSampler):
        writes = ("noise_scale",)

        def update(self, state, rng):
            if os.getpid() != parent:
                os._exit(1)  # as OpenMP does in a fork

    with pytest.raises(gf.SamplingError, match=r"parallel=True.*jobs=1"):
        gf.unmix(truth.data, 3, samplers={"noise_scale": Crashing()}, **quick | {"jobs": 2})
