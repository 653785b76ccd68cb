import pytest

import eh_cvx

SMALL = ["--subcarriers", 4, "--duration-s", 1, "--harvest-rate-w", 10]


def test_the_score_is_that_of_the_placement_that_was_drawn(run):
    command = ["simulate", *SMALL, "--seed", 2, "--causal-bound", "--draws", 30]
    bound = eh_cvx.causal_bound(
        eh_cvx.Scenario(subcarriers=4, duration_s=1, harvest_rate_w=10).pin(2)
    )
    found, score = run(*command, "--json").json(), bound.score("myopic", 30)
    assert found["causal_bound"]["value"] == bound.value and found["score"]["share"] == score.share
    assert repr(bound) in (shown := run(*command).out) and repr(score) in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--draws", 50], "add --causal-bound"),
        (["--causal-bound", "--sleep-power-w", 3], "sleep_power_w"),
        (["x.json", "--causal-bound"], "give a scenario"),
    ],
)
def test_refusals(run, arguments, words):
    eh_cvx.Scenario(subcarriers=2).draw().save("x.json")
    done = run("simulate", *arguments)
    assert done.code == 2 and words in " ".join(done.err.split())
