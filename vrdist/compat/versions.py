"""The version that a built-in method's runs are stored under.

A class declares `version`, which is raised only when its mathematics changes. Release 0.1.1 stored
a hash of its source files instead. Those hashes stand for version 1, so its runs keep their ids.
"""

_HASHES = {
    "5c98e3b417ecef71": "svrg svrg_pp",
    "64248e0b6097024a": "saga sag",
    "1addf6ddf9540de2": "sarah",
    "d0d8ee11ee8bdc0b": "sgd",
    "5d8d8941b872fd84": "svr_ada",
    "c7c894353ba1ef15": "varag varag_restart",
    "707f878d7072b458": "varag_stochastic",
    "4a307c45369c2195": "katyusha",
    "4b7bbdce20870381": "mig mig2",
    "557397bf087aceca": "ssnm",
    "fe6173dd5b32e821": "dasvrda dasvrg",
    "3f74a421c32bb29c": "acc_prox_svrg",
    "e19afcead88df0a1": "catalyst_svrg catalyst_acc_svrg",
    "dfd4b0331f973fa4": "fgm",
    "de8e6d838bfbd954": "sdca apcg",
    "b4bfa6adc775a321": "point_saga",
    "25c6f761d19126ba": "sparse_mig kromagnon asaga",
    "891e9bad062ad5bb": "e_axgd acc_cubic acc_tensor a_npe atd",
}
FIRST_RELEASED = {name: digest for digest, names in _HASHES.items() for name in names.split()}


def stored_version(name: str, version: int) -> str:
    return FIRST_RELEASED.get(name, "1") if version == 1 else str(version)
