"""Running one pack: finding its method, filling in its parameters, and recording its epochs.

`runner.run_pack` is the way in. It hands the pack to `epochs`, which calls the method.
"""
