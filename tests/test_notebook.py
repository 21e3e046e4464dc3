"""A real Jupyter kernel, reached through files and not ports."""

import json
import os

import pytest
from jupyter_client.manager import KernelManager

from support import ROOT


@pytest.fixture(scope="module")
def run_cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(
        transport="ipc", connection_file=str(folder / "k.json"), ip=str(folder / "k")
    )
    manager.start_kernel(cwd=folder, env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    client = manager.blocking_client()
    client.start_channels()
    client.wait_for_ready(120)

    def call(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"]["data"] for message in messages if "data" in message["content"]]

    call("import numpy as np, openend")
    yield call
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.long
def test_a_study_shows_a_bar_that_fills(run_cell, tiny):
    bars = [
        data["text/plain"] for data in run_cell(f"table = openend.run_quantiles({str(tiny)!r})")
    ]
    assert "0 of 1,200 paths (0%)" in bars[0] and "1,200 of 1,200 paths (100%)" in bars[-1]


@pytest.mark.parametrize("code", ["{}", "figure = {}", "{}; print()"])
@pytest.mark.long
def test_the_monitors_plot_is_drawn_once(run_cell, code):
    shown = run_cell(code.format("openend.monitor(np.sin(np.arange(300.0) ** 2), 100).plot()"))
    assert sum("image/png" in data for data in shown) == 1


@pytest.mark.long
def test_the_tour_runs_with_its_two_figures_and_finds_its_change(run_cell):
    cells = json.loads((ROOT / "examples/tour.ipynb").read_text())["cells"]
    codes = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    shown = [data for code in codes for data in run_cell(code)]
    assert sum("image/png" in data for data in shown) == 2
    run_cell("[change] = result.changes; assert change.earliest <= 601 <= change.latest")
    run_cell("assert maxima.shape == (2000, 6) and len(table) == 4")
