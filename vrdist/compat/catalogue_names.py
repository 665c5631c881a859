"""The catalogue names that release 0.1.0 did not have.

In a config written for that release, such a name means the user's own file. So where there is a
file of that name, it is still read in place of the catalogue's set.
"""

_ADDED = """a1a a2a gisette ijcnn1 ijcnn1_full ijcnn1_tr madelon mushrooms news20_binary_libsvm
phishing rcv1_train real_sim url year_prediction_msd"""


def may_mean_a_file(name: object) -> bool:
    return name in _ADDED.split()
