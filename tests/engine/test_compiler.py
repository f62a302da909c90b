"""The compile cache costs time and nothing else, and the kernel works in place."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import yodo_cli as yodo
from tests.support.networks import build
from tests.support.places import ROOT
from yodo_cli.engine import compiler, dense, device, kernel, program
from yodo_cli.engine.arithmetic import ExtendedRange, Plain
from yodo_cli.engine.device import find_device
from yodo_cli.engine.layout import LEFT, RIGHT, MatrixShape

NETWORK = build(A=[0.25, 0.75], B=("A", [[0.5, 0.5], [0.125, 0.875]]))


def as_a_new_process():
    compiler.forget()
    result = yodo.analyze(NETWORK, "B=s0")
    assert result.probability == 0.25 * 0.5 + 0.75 * 0.125
    assert result.parameters["derivative"][0].as_py() == 0.5 - 0.125


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("YODO_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_process_compiles_nothing(cache, monkeypatch):
    as_a_new_process()
    monkeypatch.setattr(jax, "jit", None)
    as_a_new_process()


@pytest.mark.parametrize("damage", ["cut", "one bit", "swapped"])
def test_a_damaged_cache_is_compiled_afresh(cache, damage):
    as_a_new_process()
    files = sorted(cache.iterdir())
    contents = [file.read_bytes() for file in files]
    assert len(files) == 2
    for file, content, other in zip(files, contents, contents[::-1], strict=True):
        flipped = content[:-500] + bytes([content[-500] ^ 1]) + content[-499:]
        file.write_bytes({"cut": content[:100], "one bit": flipped, "swapped": other}[damage])
    as_a_new_process()


def test_a_cache_that_cannot_be_written_is_left_alone(cache):
    cache.write_text("a file of the user's")
    as_a_new_process()
    assert cache.read_text() == "a file of the user's"


WITH_JAX_CACHE = """
import os, shutil
from tests.engine.test_compiler import as_a_new_process, jax
for run in range(3):
    jax.clear_caches()
    as_a_new_process()
    if run == 0:
        shutil.rmtree(os.environ["YODO_CACHE_DIR"])
"""


def test_the_callers_own_jax_cache_does_not_spoil_ours(cache, tmp_path):
    jax_settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [sys.executable, "-c", WITH_JAX_CACHE]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | jax_settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert len(list(cache.iterdir())) == 2


@pytest.fixture
def set_by_caller():
    before = {}

    def update(name, value):
        before[name] = jax.config.values[name]
        jax.config.update(name, value)

    yield update
    for name, value in before.items():
        jax.config.update(name, value)
    compiler.forget()


def test_the_callers_matmul_precision_costs_no_digit(cache, set_by_caller):
    set_by_caller("jax_default_matmul_precision", "BF16_BF16_F32")
    a, b = np.random.default_rng(0).random((2, 1, 64))
    shape, cpu = MatrixShape(axes=((LEFT, 8), (RIGHT, 8)), summed=8), find_device("cpu")
    arguments = (np.zeros((1, 1, 1)), a, b, None)
    types = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arguments)
    with device.running_on(cpu):
        product = compiler.compiled(dense.forward, (shape,), types, cpu).result()(*arguments)[1]
    np.testing.assert_allclose(product[0], (a.reshape(8, 8) @ b.reshape(8, 8).T).ravel(), 1e-14)


def test_the_callers_guards_do_not_stop_a_query(cache, set_by_caller):
    for direction in ("host_to_device", "device_to_host"):
        set_by_caller(f"jax_transfer_guard_{direction}", "disallow")
    set_by_caller("jax_debug_nans", True)
    set_by_caller("jax_disable_jit", True)
    as_a_new_process()


def test_a_program_is_not_used_under_other_settings(cache, set_by_caller):
    as_a_new_process()
    set_by_caller("jax_disable_most_optimizations", True)
    as_a_new_process()
    assert len(list(cache.iterdir())) == 4


def test_processors_are_told_apart_outside_linux(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_CPU_INFO", tmp_path / "absent")
    here = compiler._processor()
    assert here == compiler._processor()
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"found": ["other"]}})
    assert here != compiler._processor()


@pytest.mark.parametrize(("users", "expected"), [(None, "false"), ("true", "true")])
def test_jax_starts_without_taking_the_whole_card(users, expected, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.delenv(name, raising=False)
    if users:
        monkeypatch.setenv(name, users)
    monkeypatch.setattr(jax, "devices", lambda platform: [os.environ.get(name)])
    assert device._first_device.__wrapped__("gpu") == expected
    assert os.environ.get(name) == users


@pytest.mark.parametrize(
    ("arithmetic", "terms"), [(Plain, 1), (ExtendedRange, 1), (Plain, 4), (Plain, 6)]
)
def test_each_pass_is_one_piece_of_machine_code_that_works_in_place(arithmetic, terms):
    """Interpreted loops would take 100 times as long, and a copy in each iteration far more."""
    slots = 2**20
    values, adjoints = (
        tuple(jax.ShapeDtypeStruct((slots, *lanes, 1, 1), zero.dtype) for zero in arithmetic.zero)
        for lanes in ((), (2,))
    )
    for function, buffers in ((kernel.forward, [values]), (kernel.backward, [adjoints, values])):
        arguments = (*buffers, *program.CALL_TYPES)
        code = compiler.compiled(
            function, (arithmetic, 1, terms), arguments, find_device("cpu"), True
        )
        assert code.result().memory_analysis().temp_size_in_bytes < slots
        entry = code.result().as_text().partition("\nENTRY")[2]
        assert "xla_cpu_small_call" in entry
        assert " while(" not in entry
