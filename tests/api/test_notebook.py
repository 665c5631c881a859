"""The example notebook, and a researcher's next steps, in a real Jupyter kernel."""

import json
import re
import threading

import pytest
from jupyter_client.manager import start_new_kernel

from tests.support.lab import WAIT, Lab, until
from vrdist import load_results
from vrdist.base.paths import PACKAGE

NOTEBOOK = PACKAGE.parent / "examples" / "new-method.ipynb"
pytestmark = pytest.mark.skipif(not NOTEBOOK.exists(), reason="needs a checkout")

STATE = """
import os, signal, sklearn, matplotlib.pyplot
matplotlib.pyplot.close(matplotlib.pyplot.figure())
def state():
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    return dict(os.environ), handlers, dict(matplotlib.rcParams), os.getcwd()
"""


def code_cells():
    cells = json.loads(NOTEBOOK.read_text())["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def cell_with(words):
    (source,) = (text for cell in code_cells() if words in (text := "".join(cell["source"])))
    return source


class Kernel:
    def __init__(self, lab):
        self.lab = lab
        home = {name: str(lab.folder / "home") for name in ("IPYTHONDIR", "JUPYTER_CONFIG_DIR")}
        self.manager, self._client = start_new_kernel(
            300, cwd=lab.folder, env=lab.environment | home
        )

    def run(self, source, error=None):
        """Return what the cell printed, and what it displayed by type."""
        said = []
        reply = self._client.execute_interactive(source, timeout=900, output_hook=said.append)
        printed = "".join(message["content"].get("text", "") for message in said)
        assert reply["content"].get("ename") == error, (printed, reply["content"])
        shown = {k: v for message in said for k, v in message["content"].get("data", {}).items()}
        return printed + reply["content"].get("evalue", ""), shown

    def close(self):
        self._client.stop_channels()
        self.manager.shutdown_kernel(now=True)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """A kernel that has run the notebook, with the output of each cell."""
    kernel = Kernel(Lab(tmp_path_factory.mktemp("notebook")))
    try:
        kernel.outputs = [kernel.run("".join(cell["source"])) for cell in code_cells()]
        yield kernel
    finally:
        kernel.close()


def test_the_notebook_is_stored_bare_and_the_readme_shows_its_core():
    assert all(not cell["outputs"] and not cell["execution_count"] for cell in code_cells())
    example = re.search(r"```python\n(.*?)```", (PACKAGE.parent / "README.md").read_text(), re.S)[1]
    lines = iter("\n".join("".join(cell["source"]) for cell in code_cells()).splitlines())
    assert "vrdist.run(" in example
    assert all(line in lines for line in example.splitlines() if line)  # and in this order


def test_the_notebook_goes_from_a_new_method_to_a_pdf(kernel):
    *_, (printed, _), (_, table), (_, grid), (_, figure) = kernel.outputs
    assert re.search(r"\r100%\|█+\| digits: (\d+)/\1 runs", printed)
    assert "MLflow: vrdist ui" in printed
    assert "<td>heavy_ball</td>" in table["text/html"]
    assert "best point" in table["text/plain"]
    assert "image/png" in grid.keys() & figure.keys()
    pdf = (kernel.lab.folder / "heavy-ball.pdf").read_bytes()
    assert (pdf[:4], b"/Type3" in pdf) == (b"%PDF", False)
    best = load_results(kernel.lab.folder / "results/heavy-ball").best.to_pylist()
    assert len(best) == 8
    assert min(row["gap"] for row in best if row["label"] == "heavy_ball") < 1e-8


@pytest.mark.slow
def test_editing_the_class_reruns_it_and_running_its_cell_again_does_not(kernel):
    method, sweep = cell_with("class HeavyBall"), cell_with("vrdist.run(")
    kernel.run(STATE)
    kernel.run("before = state()")
    kernel.run(f"# once more\n{method}")
    assert "Computed now: 0." in kernel.run(sweep)[0]
    kernel.run(method.replace("self.inner, self.n", "self.inner, 2 * self.n"))
    assert "Computed now: 12." in kernel.run(sweep)[0]
    kernel.run("results.plot(); assert state() == before")

    kernel.run(method.replace("self.velocity = self.x0", "self.velocity = self.x_0"))
    printed, _ = kernel.run(
        sweep.replace("heavy-ball", "broken").replace('"saga", "katyusha", ', "")
    )
    assert re.search(r"x_0.*Cell In\[\d+\], line 6", printed)
    assert "Part of the sweep failed" in printed
    assert "`passes`" in kernel.run(sweep.replace("=30", "=-1"), error="ConfigError")[0]


@pytest.mark.slow
def test_an_interrupt_keeps_what_has_finished(kernel):
    lab = kernel.lab
    sweep = (
        "vrdist.run(datasets='data.svm', methods='moody.py', l2=1e-3, passes=8, out='out',"
        f" workers=2, grid={{'trick': [0, {WAIT}]}}, mlflow={{'enabled': False}})"
    )

    def interrupt():
        try:
            until(lambda: lab.visits(trick=WAIT) and lab.ids_in_parquet(), 600)
        finally:
            kernel.manager.interrupt_kernel()

    threading.Thread(target=interrupt, daemon=True).start()
    assert "What has finished is stored" in kernel.run(sweep, error="KeyboardInterrupt")[0]
    lab.behave()
    assert "2 finished. Computed now: 1." in kernel.run(sweep)[0]
