"""The names that a user's method and its parameters cannot have.

Neither set ever grows: a file that an earlier release accepted must still be accepted, so a user's
name wins over one that vrdist gains later.
"""

from vrdist.compat.versions import FIRST_RELEASED

RESERVED_FOR_METHODS = frozenset(FIRST_RELEASED)

# These were the attributes of every method, and the columns of the results.
_IN_USE = """n d l1 l2 x0 rng counts given dummy_l2 run_id problem_id point_id dataset
data_hash data_source loss method label method_version seed budget tuned status reason passes
objective optimum gap seconds lanes epochs reproducible certified on_edge edges charge check
converged cost draw epoch footprint gradient instance losses needs_l2 parameters prox row_gradient
rows schedule smooth_only source start steps take_snapshot zeros"""
RESERVED_FOR_PARAMETERS = frozenset(_IN_USE.split())
