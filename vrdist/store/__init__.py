"""The results folder. Parquet is the record; MLflow is a view that is rebuilt from it."""

from vrdist.store.folder import ResultsFolder
from vrdist.store.records import RunRecord
from vrdist.store.results import Results, load_results

__all__ = ["Results", "ResultsFolder", "RunRecord", "load_results"]
