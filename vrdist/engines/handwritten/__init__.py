"""Lazy updates that were derived by hand for one method, which names them when it steps."""
