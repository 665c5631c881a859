"""The driver compiles, ahead of its workers, just the kernels that they will ask for."""

from types import SimpleNamespace

from tests.support.lab import plan_of, write_data
from vrdist.driver.precompile import compile_ahead
from vrdist.runtime.packs import Pack
from vrdist.runtime.runner import run_pack
from vrdist.simd.jit import Kernel
from vrdist.simd.memory import fingerprint
from vrdist.simd.sampling import draw


def test_the_kernels_compiled_ahead_are_those_of_the_pack(tmp_path, monkeypatch):
    write_data(tmp_path / "data.svm", n=3000)
    plan = plan_of(f"datasets={tmp_path / 'data.svm'}", "methods=svrg", "grid.L=[1,2]", "passes=6")
    runs, asked, variant = list(plan.runs.values()), set(), Kernel.variant

    def spy(self, *arguments):
        asked.add((self, fingerprint(arguments)))
        return variant(self, *arguments)

    draw(0, 0, 1, 1)  # the first kernel of a process also loads the switch for subnormal numbers
    monkeypatch.setattr(Kernel, "variant", spy)
    config = SimpleNamespace(workers=1, lanes=None)
    for settled in True, False:
        assert not asked
        waiting = SimpleNamespace(is_local=True, is_settled=settled)
        compile_ahead(runs, plan.budget, config, waiting).join()
    ahead = asked.copy()
    asked.clear()
    parameters = tuple(run.point.parameters for run in runs)
    run_pack(plan.instances[0].instance, Pack(runs[0].point.method, 0, plan.budget, parameters))
    assert ahead == asked
