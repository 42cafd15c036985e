"""SciPy reads the exported chain, and uline's cycle time comes out."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from cases import case

import uline
from uline.runtime import memory
from uline.solvers.sparse.explicit import ExplicitForm


def read_mtx(line, folder):
    matrix, table = uline.export(line, folder / "chain.mtx")
    columns = np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2)
    assert list(columns[:, 0]) == list(range(1, len(columns) + 1))
    return scipy.io.mmread(matrix).toarray(), columns[:, 1:-1], columns[:, -1]


def read_npz(line, folder):
    (path,) = uline.export(line, folder / "no suffix", "npz")
    with np.load(path) as arrays:
        assert tuple(arrays["machines"]) == line.names
        return scipy.sparse.load_npz(path).toarray(), arrays["states"], arrays["lap_time"]


@pytest.mark.parametrize("read", [read_mtx, read_npz])
@pytest.mark.parametrize("name", ["unequal-4", "manual-station-4", "lognormal-worker-3", "one-machine"])
def test_the_chain_reads_back_bit_for_bit_and_gives_the_cycle_time(tmp_path, name, read):
    reference = case(name)
    lap, states, lap_times = read(reference["line"], tmp_path)
    chain = uline.embedded_chain(reference["line"])
    assert np.array_equal(lap, chain.lap().todense())
    assert np.array_equal(states, chain.states(0)) and np.array_equal(lap_times, chain.lap_times())

    balance = np.vstack([(lap.T - np.eye(len(lap)))[1:], np.ones(len(lap))])
    stationary = scipy.linalg.solve(balance, np.eye(len(lap))[-1])
    assert stationary @ lap_times == pytest.approx(reference["cycle_time"], rel=reference["tolerance"] + 1e-12)


@pytest.mark.parametrize("name", ["carousel-4-by-2", "cell-lognormal", "F(20,10)"])
def test_a_line_without_such_a_chain_leaves_no_file(tmp_path, name):
    with pytest.raises(uline.LimitError, match="cannot be built"):
        uline.export(case(name)["line"], tmp_path / "chain.mtx")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_both_files_but_never_over_its_input(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "uline", "export", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    uline.save(uline.family(2, 2), tmp_path / "cell.props")
    before = (tmp_path / "cell.props").read_text()
    assert run("cell.props", "--format", "prism", "--out", "model.sm").stdout == "Wrote model.sm and model.props.\n"
    refused = run("cell.props", "--out", "cell.prism")
    assert refused.returncode == 2 and "also the input" in refused.stderr
    assert (tmp_path / "cell.props").read_text() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cell.props", "model.props", "model.sm"]


def test_a_lap_matrix_of_hundreds_of_millions_of_entries_is_refused(tmp_path):
    with pytest.raises(uline.LimitError, match="at most 10,000 states"):
        uline.export(uline.family(8, 3), tmp_path / "chain.mtx")
    assert not list(tmp_path.iterdir())


def long_pair(phases, handwork):
    return uline.Line([uline.Machine(uline.Erlang(phases, mean=10), handwork, handwork)] * 2)


@pytest.mark.long
@pytest.mark.parametrize(
    "line",
    [
        long_pair(400, 1),
        long_pair(400, uline.Uniform(0.5, 1.5)),
        uline.Line([uline.Machine(uline.Erlang(phases, 4), 1, 1) for phases in (9999, 1)]),
    ],
    ids=["two long machines", "and a random walk", "the most states"],
)
def test_machines_of_many_phases_are_exported(tmp_path, line):
    lap, _, lap_times = read_npz(line, tmp_path)
    stationary = scipy.linalg.solve(np.eye(len(lap)) - lap.T + 1, np.ones(len(lap)))
    assert stationary @ lap_times == pytest.approx(uline.solve(line, "chain").cycle_time, rel=1e-9)


@pytest.mark.parametrize("handwork", [1, uline.Uniform(0.5, 1.5), uline.Lognormal(8, cv=1)], ids=repr)
def test_a_lap_of_3000_states_is_begun_within_two_gigabytes(tmp_path, monkeypatch, handwork):
    """Its transition matrices take some seconds, so the export is stopped as it turns to them."""

    def stop(form, stage):
        raise KeyboardInterrupt

    monkeypatch.setattr(memory, "available", lambda: 2e9)
    monkeypatch.setattr(ExplicitForm, "dense_lap", stop)
    with pytest.raises(KeyboardInterrupt):
        uline.export(long_pair(2999, handwork), tmp_path / "chain.npz")
    with pytest.raises(uline.LimitError, match=r"8,001 states is too large: it needs 3\.58 GB"):
        uline.export(long_pair(8000, handwork), tmp_path / "chain.npz")
