"""Running one pack: finding its method, filling in its parameters, and recording its epochs.

`runner.run_pack` is the way in. It holds a `trial` of any user's code, and then hands the pack to
`epochs`, which calls the method.
"""
