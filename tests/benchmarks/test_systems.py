"""The systems of equations against their published roots."""

import numpy as np
import pytest

from gridmeta.benchmarks import get, names

# As tabulated by Rizk-Allah (2021) and Turgut et al. (2014); combustion's is its one positive root.
ROOTS = {
    "brown": [0.916354582534] * 4 + [1.418227087331],
    "krzyworzcka": [-1, 1, -1, 1, -1, 1],
    "cosine": [0.514933264661129] * 4,
    "neurophysiology": [0.446209184554, -0.446209184554, 0.894928691919, -0.894928691919, 0.366779058332,
                        0.366779058332],
    "interval": [0.257833393701, 0.381097154603, 0.278745017346, 0.200668964225, 0.445251424841,
                 0.149183919969, 0.432009698984, 0.073402777776, 0.345966826876, 0.427326275993],
    "six_revolute": [0.590050131899, 0.80736660932, -0.59005013189, 0.80736660932, -0.59005013189,
                     0.942931949016, 0.266895066252, -1.22424777217],
    "combustion": [1.470901e-7, 2.261964e-7, 1.512808e-5, 6.251491e-11, 4.208885e-7, 1.016251e-6, 4.999969e-6,
                   1.487192e-5, 5.371173e-7, 3.602092e-6],
    "robot_kinematics": [0.164431665854, -0.986388476851, 0.683029894886, -0.73039041799, -0.997901815405,
                         0.064745399923, -0.547789599034, -0.83661613371],
    "girder": [12.256519599348696, 22.894938623626285, 2.789817919538154],
    "power_exponential": [4, 3, 1],
    "cubic": [-0.290514555507, 1.084215081491],
    "floudas": [0.5, np.pi],
}  # fmt: skip


@pytest.mark.parametrize("name", names("systems"))
def test_published_root_solves_the_system(name):
    assert get(name).evaluate(ROOTS[name]).objective[0] < 1e-10


def test_combustion_root_also_solves_the_tiny_equations():
    assert np.abs(get("combustion").evaluate(ROOTS["combustion"]).residuals[0, 4:]).max() < 2e-18
