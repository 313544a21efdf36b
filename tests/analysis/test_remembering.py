"""Steps of one analysis share their work on equal data, and on no other."""

import numpy as np

from gibbsframe.data.remembering import remembered, remembering


def test_only_an_equal_call_within_the_block_is_spared():
    calls = []

    @remembered
    def total(values, least=0.0):
        calls.append(least)
        return values[values > least].sum()

    values = np.arange(6.0).reshape(2, 3)
    with remembering():
        assert [total(values), total(values.copy(), least=0.0)] == [15.0, 15.0] and len(calls) == 1
        assert total(values, 3.0) == 9.0
        values[1, 2] = 7.0
        assert total(values, 3.0) == 11.0
    assert total(values, 3.0) == 11.0 and len(calls) == 4
