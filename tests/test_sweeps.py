import os

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mhavok_lite as mh

GRID = {"mean": [0.0, 10.0], "width": [1.0, -1.0, 2.0]}


@pytest.fixture
def draw():
    """A local function travels to workers by value, as one defined in a notebook does."""

    def draw(mean, width, seed):
        return {"sample": np.random.default_rng(seed).normal(mean, width), "process": os.getpid()}

    return draw


def test_rows_follow_the_grid_with_the_last_name_fastest():
    table = mh.sweep(lambda a, b: a * b, {"a": [1, 2], "b": np.array([10, 20, 30])}, workers=1)
    assert table.columns == ("a", "b", "repeat", "seed", "value", "failure")
    assert table["value"].tolist() == [10, 20, 30, 20, 40, 60]
    assert table.where(a=2, b=30)["value"].tolist() == [60]
    assert pd.DataFrame(table.rows).groupby("a")["value"].sum().tolist() == [60, 120]


def test_a_failed_run_is_recorded_and_the_rest_are_kept(draw):
    table = mh.sweep(draw, GRID, workers=1)
    assert [row["width"] for row in table.failures] == [-1, -1]
    assert table.failures[0]["failure"].startswith("ValueError: ")
    assert np.isnan(table["sample"]).tolist() == [False, True, False] * 2
    assert "6 runs, 2 failed" in repr(table)


def test_every_run_has_its_own_seed_and_more_repeats_keep_the_earlier_ones(draw):
    few, many = (mh.sweep(draw, GRID, repeats=repeats, workers=1) for repeats in (1, 50))
    assert len(set(many["seed"])) == 300
    np.testing.assert_array_equal(many.where(repeat=0)["sample"], few["sample"])
    assert not set(mh.sweep(draw, GRID, seed=1, workers=1)["seed"]) & set(few["seed"])


def test_processes_give_the_serial_result(draw):
    serial, parallel = (mh.sweep(draw, GRID, repeats=4, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(parallel["sample"], serial["sample"])
    assert os.getpid() not in parallel["process"]


def test_a_dask_cluster_gives_the_serial_result(draw, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        table = mh.sweep(draw, GRID, repeats=4, client=client)
        processes = set(client.run(os.getpid).values())
    np.testing.assert_array_equal(table["sample"], mh.sweep(draw, GRID, repeats=4, workers=1)["sample"])
    assert set(table.where(width=1)["process"]) <= processes


def test_an_empty_grid_is_a_plain_monte_carlo_study():
    assert mh.sweep(lambda seed: seed, {}, repeats=3, workers=1)["repeat"].tolist() == [0, 1, 2]


def test_results_of_different_shapes_keep_their_rows():
    column = mh.sweep(lambda n: np.ones(n), {"n": [2, -1, 3]}, workers=1)["value"]
    assert [np.shape(cell) for cell in column] == [(2,), (), (3,)]


def test_a_result_never_overwrites_the_point():
    table = mh.sweep(lambda kappa: {"kappa": 2 * kappa}, {"kappa": [1]}, workers=1)
    assert table["kappa"] == [1]
    assert "Rename" in table.failures[0]["failure"]


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False)])
def test_progress(capsys, progress, shown):
    mh.sweep(lambda a: a, {"a": range(3)}, workers=1, progress=progress)
    assert ("3/3" in capsys.readouterr().err) == shown


def test_text_stays_text_in_html():
    assert "<b>" not in mh.sweep(lambda a: a, {"a": ["<b>"]}, workers=1)._repr_html_()


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ([1, 2], {}, "must be a dict"),
        ({"a": 1}, {}, "list of at least one"),
        ({"a": "kerr"}, {}, "list of at least one"),
        ({"a": []}, {}, "list of at least one"),
        ({"b": [1]}, {}, "grid's names"),
        ({"a": [1], "seed": [1]}, {}, "makes the column"),
        ({"a": [1]}, {"repeats": 0}, "repeats"),
        ({"a": [1]}, {"workers": 0}, "workers"),
        ({"a": range(2000)}, {"repeats": 2000}, "the limit"),
        ({"a": [1]}, {"client": "cluster"}, "Client"),
        ({"a": [1]}, {"client": "cluster", "workers": 2}, "not both"),
    ],
)
def test_bad_input_is_refused(grid, options, message):
    with pytest.raises(mh.InputError, match=message):
        mh.sweep(lambda a: a, grid, **options)
