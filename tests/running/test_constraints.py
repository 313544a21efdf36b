"""A run stops at a step that breaks a constraint, and names it."""

import attrs
import numpy as np
import pytest

import gibbsframe as gf


@attrs.frozen
class Faulty(gf.ConditionalSampler):
    """It goes wrong only once the warm-up is over."""

    variable: str
    fault: object

    @property
    def writes(self):
        return (self.variable,)

    def update(self, state, rng):
        if not state.warming_up:
            state[self.variable] = self.fault(state[self.variable])


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("variable", "fault", "message"),
    [
        ("abundances", lambda x: np.vstack([x[:-1], 0.925 * x[-1]]), "sum to 0.925"),
        ("abundances", lambda x: np.vstack([x[0, ::-1], x[1:]]), "a known value of 'abundances'"),
        ("sources", lambda x: x - 0.01, "'sources' runs from -0"),
        ("noise_variance", np.negative, "'noise_variance' runs from -"),
    ],
)
def test_the_step_is_named(truth, quick, variable, fault, message, jobs):
    known = np.full((10, 3), np.nan)
    known[0, 0] = 0.9
    schedule = gf.build_schedule(truth.data, 3, known_abundances=known)
    schedule = schedule.add("mine", Faulty(variable, fault))
    with pytest.raises(gf.SamplingError, match=message) as caught:
        gf.unmix(truth.data, 3, known_abundances=known, schedule=schedule, **quick | {"jobs": jobs})
    assert "'mine'" in str(caught.value)
