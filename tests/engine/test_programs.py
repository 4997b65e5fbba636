"""Which program answers, where it is kept, and what the wait shows."""

import collections
import io
import os
import subprocess
import sys
import time
import types

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp._engine import host, notice, placement, programs, replicates, store
from tests.cases import data

X, Y = data(())
DEVICE = jax.devices()[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCP_CACHE_DIR", str(tmp_path / "store"))
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    return tmp_path / "store"


@pytest.fixture
def compilations(monkeypatch):
    found, compile_now = [], jax.stages.Lowered.compile

    def spy(lowered, *options):
        found.append(options)
        return compile_now(lowered, *options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    return found


def as_a_new_process(call=lambda: jaxcp.cusum_process(X)):
    programs._kept.clear()
    return call()


def test_a_later_process_loads_the_same_answers_without_compiling(folder, optimised):
    code = """if True:
        import sys, jax, numpy as np, jaxcp
        if sys.argv[1] == "later":
            jax.stages.Lowered.compile = None
        x = np.random.default_rng(0).normal(size=500)
        print(
            jaxcp.deseasonalize(x, 12).sum(),
            jaxcp.monitor(x[:200]).update(x[200:]).statistic,
            jaxcp.cusum_test(x[:40], method=jaxcp.DependentBootstrap(9)).null_distribution,
            jaxcp.u_process(x[:9], lambda a, b: a * b),
            jaxcp.simulate(jax.random.normal, jax.random.key(0), 3),
        )"""
    first, later = (
        subprocess.check_output([sys.executable, "-c", code, turn], stderr=subprocess.STDOUT)
        for turn in ("first", "later")
    )
    assert first == later
    assert folder.stat().st_mode & 0o077 == 0


def test_a_program_from_jax_s_own_cache_is_not_stored_without_its_code(folder, tmp_path):
    code = """if True:
        import shutil, sys, numpy as np, jaxcp
        from jaxcp._engine import programs
        for turn in range(3):
            print(jaxcp.cusum_process(np.arange(9.0) ** 2).max())
            programs._kept.clear()
            if turn == 0:
                shutil.rmtree(sys.argv[1])"""
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    answers = subprocess.check_output([sys.executable, "-c", code, folder], env=os.environ | cache)
    assert len(set(answers.split())) == 1
    assert not folder.exists()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda file: file.write_bytes(file.read_bytes()[:-9]),
        lambda file: file.write_bytes(file.read_bytes()[:-900] + bytes(900)),
        lambda file: store.write(file, b"not a program"),
        lambda file: file.chmod(0o666),
        lambda file: file.parent.chmod(0o777),
        lambda file: (file.unlink(), file.mkdir()),
    ],
)
@pytest.mark.filterwarnings("ignore:jaxcp keeps no compiled programs")
def test_a_bad_entry_costs_a_compilation(folder, compilations, spoil):
    expected = jaxcp.cusum_process(X)
    np.testing.assert_array_equal(as_a_new_process(), expected)
    assert len(compilations) == 1
    spoil(*folder.iterdir())
    np.testing.assert_array_equal(as_a_new_process(), expected)
    assert len(compilations) == 2


def test_an_entry_of_another_user_or_name_is_not_read(folder, monkeypatch):
    first, second = (store.entry_for(name, DEVICE) for name in "ab")
    store.write(first, b"code")
    assert store.read(first) == b"code"
    second.hardlink_to(first)
    assert store.read(second) is None
    monkeypatch.setattr(os, "geteuid", lambda: first.stat().st_uid + 1)
    assert store.read(first) is None


def test_a_store_that_is_off_full_or_no_folder_changes_no_answer(folder, monkeypatch):
    def full(*paths):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", full)
    expected = jaxcp.cusum_process(X)
    assert list(folder.iterdir()) == []
    for place in ("", f"{os.devnull}/store"):
        monkeypatch.setenv("JAXCP_CACHE_DIR", place)
        np.testing.assert_array_equal(as_a_new_process(), expected)


def test_the_store_is_bounded_and_spares_other_files(folder, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 3500)
    entries = [store.entry_for(number, DEVICE) for number in range(5)]
    for age, entry in enumerate(entries):
        store.write(entry, bytes(1000))
        os.utime(entry, (age, age))
        (folder / "notes.program").write_bytes(bytes(9000))
        assert store.read(entries[0])
    assert set(folder.iterdir()) == {entries[0], *entries[3:], folder / "notes.program"}


def test_the_key_holds_whatever_could_change_the_program(folder, monkeypatch):
    def key(device=DEVICE):
        return store.entry_for("a program", device)

    keys = [key(), key(jax.devices("cpu")[1])]
    with jax.default_matmul_precision("bfloat16"):
        keys.append(key())
    for place, name in ((store, "_SOURCE"), (store.jaxlib, "__version__")):
        monkeypatch.setattr(place, name, "another")
        keys.append(key())
    monkeypatch.setattr(store, "_processor", lambda: "another")
    keys.append(key())
    monkeypatch.setenv("XLA_FLAGS", "another")
    assert len({*keys, key()}) == 7


def test_a_users_function_is_known_by_what_it_computes(folder, compilations):
    def process(factor):
        return as_a_new_process(lambda: jaxcp.u_process(X, lambda a, b: factor * (b - a)))

    np.testing.assert_allclose(process(2.0), 2 * process(1.0))
    np.testing.assert_allclose(process(2.0), 2 * process(1.0))
    assert len(compilations) == len(list(folder.iterdir())) == 2


def test_a_function_that_calls_python_is_not_stored(folder):
    def kernel(a, b):
        return jax.pure_callback(np.sign, b, b - a, vmap_method="expand_dims")

    jaxcp.simulate(lambda key: kernel(*jax.random.normal(key, (2,))), jax.random.key(0), 2)
    assert not folder.exists()


def test_lengths_and_whole_numbers_share_a_small_jobs_program(folder, compilations):
    x, y = data((), 380)
    for n, number in ((30, 2), (99, 3), (380, 7)):
        recipe, method = jaxcp.Subsampling(number), jaxcp.DependentBootstrap(9, block=number)
        jaxcp.cusum_test(x[:30], min_size=number, variance=recipe, method=method)
        jaxcp.mann_whitney_test(x[:n], y[: n - number], lags=number)
        assert jaxcp.mann_whitney_autocovariances(x[:n], y, number).x.shape == (number + 1,)
    assert len(compilations) == 4


def test_a_repeated_small_job_gets_an_optimised_program(folder, compilations, monkeypatch):
    monkeypatch.setattr(host, "_REPEATED_VALUES", 400)
    monkeypatch.setattr(programs, "_shares_done", {})
    first, *later = (jaxcp.cusum_process(X) for _ in range(3))
    assert compilations == [(programs._OPTIONS[build],) for build in ("quick", "default")]
    np.testing.assert_allclose(later, [first] * 2, rtol=1e-12)


@pytest.mark.usefixtures("cpu_forms")
def test_so_does_a_repeated_small_simulation(folder, compilations, monkeypatch):
    monkeypatch.setattr(replicates, "_LONG_PROGRAM", 0)
    monkeypatch.setattr(replicates, "_QUICK_REPLICATES", 150)
    monkeypatch.setattr(programs, "_shares_done", {})
    first, *later = (jaxcp.simulate(jax.random.normal, jax.random.key(0), 100) for _ in range(3))
    assert compilations == [(programs._OPTIONS[build],) for build in ("quick", "block")]
    np.testing.assert_allclose(later, [first] * 2, rtol=1e-5)


def test_programs_are_dropped_before_the_memory_maps_run_out(folder, monkeypatch):
    def of_length(n):
        lowered = jax.jit(jax.numpy.cumsum).lower(np.zeros(n))
        return programs.program_for(n, lambda: (lowered, None), None)

    monkeypatch.setattr(programs, "_share_of_maps_in_use", lambda: 0.2 * len(programs._kept))
    for n in range(1, 7):
        of_length(n), of_length(1)
    assert [key[0] for key in programs._kept] == [5, 6, 1]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's limits")
def test_a_dropped_program_frees_its_maps_and_a_failed_allocation_is_an_error(folder):
    code = """if True:
        import gc, resource, jax, numpy as np, jaxcp
        from jaxcp._engine import programs
        x = np.random.default_rng(0).normal(size=(40, 1000))
        jaxcp.cusum_process(x)
        start = programs._share_of_maps_in_use()
        jaxcp.wilcoxon_process(x), jaxcp.hodges_lehmann_shift(x, x)
        taken = programs._share_of_maps_in_use() - start
        programs._kept.clear()
        gc.collect()
        assert programs._share_of_maps_in_use() - start < taken / 2
        resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36))
        try:
            huge = lambda key: jax.random.normal(key, (2**18, 2**18)).sort(axis=0)[9, 9]
            jaxcp.simulate(huge, jax.random.key(0), 1)
        except jax.errors.JaxRuntimeError:
            print("an error")"""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert printed == "an error\n"


@pytest.mark.parametrize(("is_terminal", "patience"), [(True, 0), (False, 0), (True, 60)])
def test_a_long_wait_shows_a_line_on_a_terminal_and_erases_it(monkeypatch, is_terminal, patience):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(notice, "_PATIENCE_SECONDS", patience)
    with notice.explained_wait():
        time.sleep(0.3)
    shown = f"\r{notice._TEXT}\r{' ' * len(notice._TEXT)}\r"
    assert stream.getvalue() == (shown if is_terminal and not patience else "")


def test_a_notebook_shows_the_line_too(monkeypatch):
    shown = []

    def display(bundle, **options):
        shown.append(bundle["text/plain"])
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setattr(notice, "_PATIENCE_SECONDS", 0)
    with notice.explained_wait():
        time.sleep(0.3)
    assert shown == [notice._TEXT, ""]


def test_the_key_holds_the_large_arrays_inside_a_jitted_function(folder, monkeypatch):
    def mean(height):
        signal = height * (np.arange(3000) >= 1500)
        experiment = jax.jit(lambda key: (signal + 0 * jax.random.normal(key)).mean())
        return as_a_new_process(lambda: float(jaxcp.simulate(experiment, jax.random.key(0), 2)[0]))

    # Some versions of JAX leave such arrays out of the text.
    monkeypatch.setattr(jax.stages.Lowered, "as_text", lambda self: "")
    assert [mean(0.0), mean(2.0), mean(0.0)] == pytest.approx([0, 1, 0])


def test_what_cannot_be_pickled_has_no_entry(folder):
    assert store.entry_for((np, "a program"), DEVICE) is None


def test_bytecode_without_sources_is_part_of_the_key(tmp_path, monkeypatch):
    module = tmp_path / "_engine" / "store.pyc"
    module.parent.mkdir()
    (tmp_path / "table.csv").write_text("1")
    monkeypatch.setattr(store, "__file__", str(module))
    digests = [store._digest_of_source()]
    for code in (b"old", b"new"):
        module.write_bytes(code)
        digests.append(store._digest_of_source())
    assert digests[0] is None
    assert len(set(digests)) == 3


@pytest.mark.parametrize("is_windows", [False, True])
def test_a_folder_that_others_may_write_is_ignored_with_one_warning(
    folder, monkeypatch, is_windows
):
    folder.mkdir()
    if is_windows:
        monkeypatch.delattr(os, "geteuid")
        monkeypatch.setattr(store.platformdirs, "user_cache_path", lambda *_, **__: folder / "own")
    else:
        folder.chmod(0o775)
    with pytest.warns(UserWarning, match="keeps no compiled programs") as caught:
        assert [store.entry_for(name, DEVICE) for name in "ab"] == [None, None]
    assert len(caught) == 1
    monkeypatch.setenv("JAXCP_CACHE_DIR", str(folder / "own"))
    assert store.entry_for("a", DEVICE).parent == folder / "own"


def test_a_stored_simulation_compiles_nothing_for_an_accelerator(folder, compilations, monkeypatch):
    monkeypatch.setattr(placement, "_SEQUENTIAL_PLATFORMS", ())
    for _ in range(2):
        as_a_new_process(lambda: jaxcp.simulate(jax.random.normal, jax.random.key(0), 300))
        assert len(compilations) == 1
