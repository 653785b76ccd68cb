"""Results in a notebook say what they say in a terminal, and a user's text stays text."""

from xml.etree import ElementTree

from regimes import case

import eh_cvx
from eh_cvx.results.score import Summary


def silent(instance):
    allocation = eh_cvx.solve(instance).allocation
    return eh_cvx.Allocation.from_powers(instance, allocation.share, 0 * allocation.power_w)


silent.__name__ = "<script>$x$</script>"


def shown(result):
    page = ElementTree.fromstring(result._repr_html_())
    assert page.find("table") is not None and page.find(".//script") is None
    return " ".join(" ".join(page.itertext()).split())


def test_a_solution_and_a_report_show_every_line_of_their_text():
    x = case("rate_floor_binds")
    for result in (eh_cvx.solve(x), eh_cvx.solve(x, silent), eh_cvx.verify(x, silent(x))):
        assert all(" ".join(line.split()) in shown(result) for line in repr(result).splitlines())
    assert "C5 total bits" in shown(result) and shown(result).count(" NO") == 1


def test_a_cross_check_shows_its_regimes_and_its_diagnosis():
    result = eh_cvx.cross_check(silent, regimes=["abundant"], draws=1)
    assert f"{silent.__name__} FAILS: 0 of 1" in shown(result)
    assert "abundant 0 1 0" in shown(result) and " ".join(result.diagnosis.split()) in shown(result)


def test_every_part_of_a_summary_stays_text():
    text = "<b>a</b> &amp; b"
    page = ElementTree.fromstring(Summary(text, [(text, text)], [text]).html())
    assert list(page.itertext()) == [text] * 4
