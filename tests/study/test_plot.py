"""A study's figure, as a journal would print it."""

import pytest
from matplotlib.figure import Figure
from regimes import SMALL

import eh_cvx

GRID = {"users": [2, 3], "harvest_rate_w": [5, 20]}


@pytest.fixture(scope="module")
def table():
    return eh_cvx.sweep(SMALL, GRID, ["dual", "myopic"], 3, jobs=1, progress=False)


def styles(figure):
    lines = {curve.get_label(): curve.lines[0] for curve in figure.axes[0].containers}
    return {k: (v.get_color(), v.get_marker(), v.get_linestyle()) for k, v in lines.items()}


def test_it_has_whole_users_and_rings_unreliable_points(table):
    figure = eh_cvx.plot_study(table)
    assert all(tick == int(tick) for tick in figure.axes[-1].get_xticks())
    assert "too few draws" in figure.get_supxlabel().replace("\n", " ")


def test_everything_fits_in_a_column(table):
    figure = eh_cvx.plot_study(table, names={"dual": "Offline optimum", "myopic": "Section IV-B"})
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.5 and box.x0 >= 0 and box.x1 <= 3.5
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == [
        "Offline optimum",
        "Section IV-B",
    ]


def test_a_method_keeps_its_colour_and_marker_and_other_keys_take_the_line(table):
    found = styles(eh_cvx.plot_study(table))
    dual_5, myopic_5, dual_20, myopic_20 = found.values()
    assert dual_5[:2] == dual_20[:2] and myopic_5[:2] == myopic_20[:2]
    assert dual_5[0] != myopic_5[0] and dual_5[1] != myopic_5[1]
    assert dual_5[2] == myopic_5[2] != dual_20[2] == myopic_20[2]
    alone = table[(table.method == "myopic") & (table.harvest_rate_w == 5)]
    assert [*styles(eh_cvx.plot_study(alone)).values()] == [myopic_5]


def test_it_draws_on_the_users_axes_or_at_their_size(table):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert eh_cvx.plot_study(table, "capacity_bps", axes=right) is figure
    assert right.containers and not left.containers and len(figure.axes) == 2
    assert tuple(eh_cvx.plot_study(table, size=(7, 3)).get_size_inches()) == (7, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"duel": "A"}}, "did you mean 'dual'"),
        ({"size": 3}, "size"),
        ({"axes": 1}, "axes"),
    ],
)
def test_bad_options_are_named(table, options, message):
    with pytest.raises(eh_cvx.InputError, match=message):
        eh_cvx.plot_study(table, **options)
