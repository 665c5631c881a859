"""Showing a results folder in MLflow. No other package imports MLflow.

The driver's `Tracker` starts `mirror_process`, in which a `Mirror` compares the Parquet files with
MLflow's store and logs what is missing, through either of two `MlflowWriter`s.
"""
