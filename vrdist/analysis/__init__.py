"""What a results folder's tables mean: which grid points win, and their names and styles.

The report, MLflow's view and the driver's tuning all take their winners from here, so they agree.
"""
