"""Random candidates, decoded, against the independent check's rules."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._schedule.check import plan_violations
from schedule_sites import random_site


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_decoded_plans_keep_every_limit_of_the_devices_and_decode_to_themselves(seed):
    problem = gm.schedule_problem(*random_site(seed, steps=12))
    planner = problem.planner
    x = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (10, problem.dimension))
    decoded = planner.decode(x)
    may_stay_broken = ("final charge", "unserved demand", "surplus")
    for candidate, excess in enumerate(decoded.excess):
        plan = decoded.plans.of(candidate)
        broken = [row.constraint for row in plan_violations(planner.site, plan) if row.violation > 1e-6]
        assert [name for name in broken if not any(kind in name for kind in may_stay_broken)] == []
        if excess.max() <= 1e-6:
            assert not broken
            again = planner.decode_one(planner.encode(plan.p_mw, plan.on))
            assert_allclose(again.p_mw, plan.p_mw, atol=1e-6)
