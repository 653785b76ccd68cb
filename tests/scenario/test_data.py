"""The data that a scenario draws."""

import numpy as np
import pytest

import eh_cvx

QUEUED = eh_cvx.Scenario(subcarriers=2, data_rate_bps=2e6)


def test_packets_come_as_each_block_starts_in_poisson_numbers():
    x = QUEUED.replace(data_rate_bps=[6e5, 0, 2.4e6], duration_s=400).draw(0)
    starts = np.isclose(x.start_times_s / 0.2, np.round(x.start_times_s / 0.2), 0, 1e-9)
    packets = x.data_arrivals_bits[starts] / 12_000
    assert len(packets) == 2000 and not x.data_arrivals_bits[~starts].any()
    assert (packets % 1 == 0).all() and packets.mean(axis=0) == pytest.approx([10, 0, 40], 0.03)
    assert packets.var(axis=0) == pytest.approx([10, 0, 40], 0.12)


def test_the_data_disturbs_no_other_draw_nor_is_disturbed():
    plain, x = QUEUED.replace(data_rate_bps=None).draw(3), QUEUED.draw(3)
    assert x.replace(data_arrivals_bits=None, data_due_bits=None, buffer_bits=None) == (
        plain.replace(min_bits=0)
    )
    other = QUEUED.replace(harvest_rate_w=5, deadline_s=0.33).draw(3).data_arrivals_bits
    assert np.array_equal(*(bits[bits.any(axis=1)] for bits in (other, x.data_arrivals_bits)))


@pytest.mark.parametrize("deadline_s", [0.05, 0.2, 0.33, 0.6, 10, 11])
def test_data_is_due_that_long_after_it_arrives(deadline_s):
    x = QUEUED.replace(deadline_s=deadline_s).draw(1)
    arrives, is_due = x.data_arrivals_bits.any(axis=1), x.data_due_bits.any(axis=1)
    arrives &= x.start_times_s + deadline_s < 10 + 1e-9
    assert x.durations_s.cumsum()[is_due] == pytest.approx(x.start_times_s[arrives] + deadline_s)
    assert np.array_equal(x.data_due_bits[is_due], x.data_arrivals_bits[arrives])
    assert x.durations_s.min() > 1e-9


def test_a_minimum_rate_holds_only_if_it_is_given():
    assert QUEUED.draw().min_bits == 0 and QUEUED.replace(min_rate_bps=1).draw().min_bits == 10
    assert QUEUED.replace(data_rate_bps=None).min_rate_bps == 5e6


def test_given_gains_get_the_same_data():
    x = QUEUED.replace(buffer_bits="1e6, inf,1,2,3").with_channel(np.ones((50, 2, 5)), seed=2)
    assert np.array_equal(x.data_arrivals_bits, QUEUED.draw(2).data_arrivals_bits)
    assert x.buffer_bits.tolist() == [1e6, np.inf, 1, 2, 3]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"data_rate_bps": None, "deadline_s": 1}, "deadline_s needs.*data_rate_bps"),
        ({"data_rate_bps": None, "buffer_bits": 1}, "buffer_bits needs.*data_rate_bps"),
        ({"data_rate_bps": -1}, "data_rate_bps"),
        ({"data_rate_bps": np.nan}, "data_rate_bps"),
        ({"data_rate_bps": True}, "data_rate_bps"),
        ({"data_rate_bps": "2 Mbit"}, "data_rate_bps"),
        ({"data_rate_bps": "2,000,000"}, "one number or a list"),
        ({"data_rate_bps": []}, "data_rate_bps"),
        ({"data_rate_bps": [1, 2], "users": 3}, "data_rate_bps has 2 values"),
        ({"data_rate_bps": 1e30}, "raise packet_bits"),
        ({"traffic_bps": 1e6}, "traffic_bps and data_rate_bps"),
        ({"deadline_s": 1e-12}, "deadline_s is too short"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        QUEUED.replace(**fields)


def test_the_causal_bound_points_to_the_offline_optimum():
    with pytest.raises(eh_cvx.InputError, match=r"not queues.*offline optimum"):
        eh_cvx.causal_bound(QUEUED.pin())
