"""What the report may not cost a sweep."""

import pytest

from tests.support.lab import Lab


@pytest.mark.slow
def test_any_back_end_will_do_and_a_failed_report_costs_nothing_else(tmp_path):
    lab = Lab(tmp_path)
    lab.environment["MPLBACKEND"] = "not installed here"
    sweep = ["datasets=data.svm", "methods=svrg", "l2=1e-3", "passes=8", "workers=1"]
    lab.out.mkdir()
    (lab.out / "figures").touch()
    try:
        output = lab.run(*sweep, status=1)
        assert "The report is incomplete" in output
        assert "best point" in output
        assert lab.ids_in_mlflow() == lab.ids_in_parquet() != []
        (lab.out / "figures").unlink()
        lab.run_without_ray(*sweep)
    finally:
        lab.close()
    assert (lab.out / "figures/gap-passes.pdf").exists()
