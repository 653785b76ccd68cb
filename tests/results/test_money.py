"""With a currency, costs are per kWh and results show money."""

import json
import re

import matplotlib.text
import pandas as pd
import pytest
from sized import SITE, sunshine

import eh_cvx
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.io.files import write_csv
from eh_cvx.views.sweeps import plot_summary

EURO = SITE.replace(currency="EUR")
BILL = 0.78 * 72 * 0.3


def texts(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(matplotlib.text.Text)]


def test_results_show_money_and_value_keeps_its_meaning():
    solution = eh_cvx.solve(x := EURO.draw())
    run = eh_cvx.simulate(x, lambda now: 0.0)
    assert solution.value == eh_cvx.solve(SITE.draw()).value == pytest.approx(BILL * 3.6e6)
    results = (
        solution,
        eh_cvx.verify(x, solution.allocation),
        run,
        eh_cvx.compare(x, ["dual", "clarabel"]),
    )
    for text in map(repr, results):
        assert "16.848" in text and "EUR" in text and " J" not in text and "by its cost" not in text
    assert "56.16 kWh, for 16.85 EUR" in repr(solution)
    assert solution.to_frame().cost.sum() == pytest.approx(BILL) == run.to_frame().cost.sum()
    assert (run.summary()["cost"], run.summary()["currency"]) == (pytest.approx(BILL), "EUR")
    title = "3 days cost 16.85 EUR\nWith foresight, proved optimal (solver: dual)"
    assert {"EUR per kWh", title} <= {*texts(solution.plot())}


def test_an_efficiency_is_shown_in_bits_for_money():
    solution = eh_cvx.solve(
        x := eh_cvx.Scenario(subcarriers=4).draw().replace(currency="EUR"), "numpy"
    )
    assert f"{solution.value * 3.6e6 / 1e9:.10g} Gbit/EUR" in repr(solution)
    assert "Best efficiency (Gbit/EUR)" in texts(eh_cvx.frontier(x, 2).plot())


def test_a_study_shows_money():
    summary = eh_cvx.summarize(
        eh_cvx.sweep(EURO, {"grid_cost": [0.3, 0.6]}, ["dual"], draws=2, jobs=1)
    )
    assert summary.cost.tolist() == pytest.approx([BILL, 2 * BILL])
    assert {"Cost (EUR)", "Grid energy (kWh)"} <= {*texts(plot_summary(summary))}


@pytest.mark.parametrize("name", ["$", "=1+1", r"$\bad{$", "<b>€"])
def test_the_name_stays_text(name, tmp_path):
    design = eh_cvx.size(SITE.replace(currency=name), panel_cost_per_w=1, battery_cost_per_kwh=300)
    assert name in repr(design) and "<b>€" not in design._repr_html_()
    assert any(name.replace("$", r"\$") in text for text in texts(design.solution.plot()))
    write_csv(design.to_frame(), tmp_path / "costs.csv")
    assert pd.read_csv(tmp_path / "costs.csv").currency[0] == "'" * (name[0] == "=") + name


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_files_keep_it(suffix, tmp_path):
    x = (
        eh_cvx.Scenario(subcarriers=2, duration_s=0.4, min_rate_bps=0)
        .draw()
        .replace(currency="₹ crore")
    )
    eh_cvx.solve(x).save(path := tmp_path / f"a.{suffix}")
    assert eh_cvx.load_instance(path) == x and "Gbit/₹ crore" in repr(eh_cvx.load_solution(path))
    assert suffix != "json" or json.loads(path.read_text(encoding="utf-8"))["version"] == 6


@pytest.mark.parametrize("name", ["", "a\nb", "x" * 31, 5])
def test_a_bad_name_is_refused(name):
    with pytest.raises(eh_cvx.InputError, match="currency is"):
        SITE.replace(currency=name)


def priced(tmp_path, header, **options):
    times = pd.date_range("2024-01-01", periods=72, freq="h", name="time")
    pd.Series([80, 40] * 36, times, name=header).to_csv(path := tmp_path / "prices.csv")
    return SITE.replace(grid_cost={"path": str(path), **options})


@pytest.mark.parametrize(
    ("header", "currency", "first"),
    [
        ("Day-ahead Price [EUR/MWh]", "EUR", 0.08),
        ("Preis (€/MWh)", "Euro", 0.08),
        ("price_eur_per_mwh", "EUR", 0.08),
        ("LMP ($/MWh)", "USD", 0.08),
        ("electric per MWh", "EUR", 0.08),
        ("ct/kWh", "EUR", 0.8),
        ("Price (EURc/kWh)", "EUR", 0.8),
        ("cents per kWh", "USD", 0.8),
        ("Unit rate (p/kWh)", "GBP", 0.8),
        ("Unit Price (pence per kWh)", "£", 0.8),
        ("öre/kWh", "SEK", 0.8),
        ("JPY/kWh", "¥", 80),
        ("price", "EUR", 80),
        ("p", "EUR", 80),
        ("price (MWh)", "EUR", 0.08),
        ("EUR/GWh", "EUR", 8e-5),
        ("EUR/Wh", "EUR", 8e4),
        ("price [kWh]", "EUR", 80),
        ("EURMWh", "EUR", 0.08),
        ("priceEurPerMWh", "EUR", 0.08),
        ("Euro pro Megawattstunde", "EUR", 0.08),
        ("Zone C (EUR/MWh)", "EUR", 0.08),
        ("EUR/100kWh", "EUR", 0.8),
        ("c€/kWh", "EUR", 0.8),
        ("price per kWh (ct)", "EUR", 0.8),
        ("price (cents)", "USD", 0.8),
        ("GBp/kWh", "GBP", 0.8),
    ],
)
def test_a_price_files_unit_is_converted(header, currency, first, tmp_path):
    scenario = priced(tmp_path, header, confirm=True).replace(currency=currency)
    assert scenario.draw().grid_cost[0] == scenario.replace(users=2).draw().grid_cost[0] == first
    assert any(f"{currency} per kWh" in note for note in scenario.notes)
    assert scenario.replace(currency=None).draw().grid_cost[0] == 80


@pytest.mark.parametrize(("name", "below"), [("Price [EUR/MWh]", "€"), ("Price", "EUR/MWh")])
def test_the_unit_may_stand_on_two_rows(name, below, tmp_path):
    priced(tmp_path, name)
    path = tmp_path / "prices.csv"
    path.write_text(
        path.read_text(encoding="utf-8").replace("\n", f"\n,{below}\n", 1), encoding="utf-8"
    )
    assert SITE.replace(grid_cost=str(path), currency="EUR").draw().grid_cost[0] == 0.08


def test_prices_without_a_currency_stand_and_another_currency_is_refused(tmp_path):
    assert "Set currency" in " ".join(priced(tmp_path, "EUR/MWh").notes)
    assert "Set currency" not in " ".join(priced(tmp_path, "EUR/kWh").notes)
    stated = priced(tmp_path, "price", unit="EUR/MWh")
    assert stated.replace(currency="EUR").draw().grid_cost[0] == 0.08
    with pytest.raises(eh_cvx.InputError, match="in EUR/MWh, but currency is 'USD'"):
        stated.replace(currency="USD")


@pytest.mark.parametrize(
    "header",
    ["kEUR/MWh", "EUR/MW", "EUR/GJ", "LMP CT (EUR/MWh)", "zone_c_per_mwh", "€/MWh or €/kWh"],
)
def test_an_unclear_unit_is_refused_and_the_advice_works(header, tmp_path):
    with pytest.raises(eh_cvx.InputError, match='add unit = "EUR/MWh"'):
        priced(tmp_path, header).replace(currency="EUR")
    stated = priced(tmp_path, header, unit="EUR/MWh").replace(currency="EUR")
    assert stated.draw().grid_cost[0] == 0.08


def test_a_long_horizon_is_drawn_as_a_calendar_that_tells_sunshine_from_battery():
    site = SITE.replace(harvest_record=sunshine(40), panel_peak_w=4000, battery_capacity_j=1e7)
    solution = eh_cvx.solve(site.replace(sleep=True, traffic_bps=[1e6, 2e7]).draw())
    frame, (energy, level, awake) = solution.to_frame(), solution.plot().axes[:3]
    stacks = {patch.get_label(): patch.get_data() for patch in energy.patches}
    direct_kwh = 2 * frame[["battery_draw_w", "steady_harvest_w"]].min(axis=1).sum() / 1e3
    assert [*stacks] == ["harvest", "battery", "grid"]
    assert stacks["harvest"].values.sum() == pytest.approx(direct_kwh)
    assert level.images[0].get_array().shape == (24, 40)
    assert awake.images[0].get_array()[12, 1] == pytest.approx(100 * frame.awake[18])


def test_a_utility_per_joule_is_shown_per_unit_of_money():
    x = draw("no_harvest", 0, (2, 2, 2)).replace(currency="EUR", grid_cost=[0.25, 0.25])
    found = eh_cvx.solve(x, "clarabel", variant=lambda m: m.set_utility(m.user_bits[0]))
    bill = 0.25 * found.allocation.grid_draw_w @ x.durations_s / 3.6e6
    shown = re.search(r"(\S+) utility/EUR", repr(found))[1]
    assert float(shown) == pytest.approx(found.user_bits[0] / bill, rel=1e-6)
