import os
import re
import subprocess
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from simulated import dataset, duffing, filmed, string, system
from worked import model_of

import stochlag
from stochlag import Model, StochlagError
from stochlag.cli import main
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Caution, normalized
from stochlag.mechanics.verdict import Grade, Verdict
from stochlag.prediction.reading import read_for
from stochlag.reporting.charts.beside import Beside, beside
from stochlag.reporting.charts.model_charts import potentials
from stochlag.reporting.drawing.chart import Chart, Curve, Source
from stochlag.reporting.drawing.svg import svg
from stochlag.reporting.formulas.typeset import mathml
from stochlag.reporting.opening import Opening
from stochlag.reporting.studies.comparison import Result, compare
from stochlag.reporting.studies.paper.summary import Summary
from stochlag.reporting.studies.table_formats import write_table
from stochlag.reporting.text.sections import sections

MARKUP = "<img src=a onerror=alert(1)>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    table = dataset(duffing()).isel(realization=0).to_dataframe()
    table.rename(columns={"x": f"{MARKUP} (</svg>)", "x_t": "speed"}).to_csv(folder / f"{MARKUP}.csv")
    assert main(["discover", str(folder / f"{MARKUP}.csv"), "--out", str(folder)]) == 0
    return folder / "report.html"


def test_the_sections_come_in_order(report):
    text = report.read_text()
    sections = ["The model", "The data beside the model", "The mechanics"]
    sections += ["Why this model", "Why these terms", "How it was made"]
    assert re.findall("<h2>(.*)</h2>", text) == sections
    assert text.index('<span class="grade">good</span> The model reproduces') < text.index("<h2>")
    assert "with nonlinear forces" in text
    # The readings are the states, and the noise is constant: neither gets a chart.
    kinds = [caption.split()[0] for caption in re.findall("<figcaption>(.*?)</figcaption>", text)]
    beside_the_data = "Frequency Damping Spectrum Distribution Forecasts What"
    assert " ".join(kinds) == f"{beside_the_data} Potential Friction Autocorrelation Distribution"
    assert report.stat().st_size < 5e6


def test_names_stay_text(report):
    assert "<img" not in report.read_text()
    assert report.read_text().count("</svg>") == 10
    assert MARKUP in unescape(report.read_text())


def share_inside(chart):
    band, _, data = chart.curves
    measured = data.y[: len(band.y)]  # a spectrum goes on above the band that was simulated
    return np.mean((band.y <= measured) & (measured <= band.upper))


def test_the_bands_hold_data_of_the_same_system_and_not_of_another(report, tmp_path):
    model = Model.load(report.parent)
    same, louder = (
        dataset(duffing({"s": s}), 5).rename(x=model.coordinates[0], x_t=f"{model.coordinates[0]}_t") for s in (1, 2)
    )
    found = beside(model, read_for([model], same, {}))
    assert found.skill.inside == pytest.approx(0.95, abs=0.06)
    assert min(map(share_inside, found.statistics)) > 0.8
    band, _, spectrum = beside(model, read_for([model], louder, {})).statistics[0].curves
    assert np.all(
        spectrum.y[: len(band.y)][-20:] > band.upper[-20:]
    )  # these bands hold many lines, so they scatter little
    model.report(f"{tmp_path}/new/", louder)
    assert '<span class="grade">good' not in (tmp_path / "new/report.html").read_text()


@pytest.mark.xdist_group("kalman")
def test_a_jump_and_glitches_do_not_count_against_the_model():
    data = filmed(duffing(duration=200), 0.003)
    model = stochlag.discover(data)
    spoiled = data + 0.4 * (data["time"] > 117)
    spoiled["x"][0, 2000:2003] += 0.05
    found = beside(model, read_for([model], spoiled, {}))
    assert min(map(share_inside, found.statistics)) > 0.8
    assert [chart.title for chart in found.states] == ["Position x", "Velocity x_t"]


def test_the_opening_gives_every_warning_whatever_its_code(report):
    warnings = tuple(Caution("unheard_of", f"Try {number} <b>.") for number in range(2))
    model = replace(Model.load(report.parent), warnings=warnings)
    model.report(report.with_name("warned.html"), next(report.parent.glob("*.csv")))
    opening = report.with_name("warned.html").read_text().partition("<h2>")[0]
    assert "and 1 more, of less weight" in opening
    assert all(f"Try {number} &lt;b&gt;." in opening for number in range(2))


@pytest.mark.parametrize(("unit", "rivals"), [("rad", ["x⁴", "cos(x)"]), ("", ["x⁴", "cos(x)"]), ("mm", ["x⁴"])])
def test_only_an_angle_has_its_cosine_as_a_rival(unit, rivals):
    ties = [{"part": "lagrangian", "term": term, "instead_of": "x**2", "tie": True} for term in ("x**4", "cos(x)")]
    ties.append({"part": "variance", "term": "x**2", "instead_of": "1", "tie": True})
    model = model_of("x_t**2/2 - x**2", {"x": "1"}, details={"rivals": ties, "data": {"units": {"x": unit}}})
    assert sections(model)["Fit as well"] == [
        *(f"{rival} instead of x² in the Lagrangian" for rival in rivals),
        "x² instead of the constant in the variance",
    ]


def test_a_speed_has_no_cosine_as_a_rival():
    tie = {"part": "variance", "term": "cos(x_t)", "instead_of": "1", "tie": True}
    details = {"rivals": [tie], "data": {"units": {"x": "m", "time": "s"}}}
    assert "Fit as well" not in sections(model_of("x_t**2/2 - x**2", {"x": "1"}, details=details))


def test_a_spans_label_keeps_clear_of_the_ticks():
    curve = Curve(Source.DATA, np.array([0.0, 100.0]), np.array([0.0, 1.0]))
    drawn = svg(Chart("Record", "t", "x", [curve], spans=[(0.0, 1.0, "at rest")]))
    axis = float(re.search(r'class="grid" d="M([\d.]+)', drawn)[1])
    middle = float(re.search(r"translate\(([\d.]+)[^>]*>at rest<", drawn)[1])
    assert middle - axis > 20  # half of the label's width


def test_a_second_derivative_is_set_in_the_letters_of_a_first():
    assert "<mi>x</mi><mi>x</mi>" in mathml(symbol("u_xx"))


def test_a_wide_chart_has_more_ticks_and_small_ones_are_powers_of_ten():
    curve = Curve(Source.DATA, np.array([7.0, 145.0]), np.array([3e-8, 6e-7]))
    chart = Chart("Spectrum", "frequency", "density", [curve], "y")
    narrow, wide = (set(re.findall(r">([^<]+)</text>", svg(chart, is_wide))) for is_wide in (False, True))
    assert {"50", "100", "5×10⁻⁸", "2×10⁻⁷"} <= narrow
    assert {"20", "40", "140"} <= wide


@pytest.mark.parametrize(("load", "is_named"), [("0.1*x", True), ("0.1*sin(x)", True), ("0.1*x**3", False)])
def test_the_opening_names_a_steady_force(load, is_named):
    model = model_of(f"x_t**2/2 + 9*cos(x) + {load}", {"x": "1"})
    assert ("a steady load" in Opening.of(model, Beside(None)).found) is is_named


def test_a_report_never_takes_the_place_of_the_data(report):
    data = next(report.parent.glob("*.csv"))
    with pytest.raises(StochlagError, match=r"end it in \.html"):
        Model.load(report.parent).report(data, "page.html")


def test_a_field_is_shown_as_maps_and_has_no_filter(tmp_path):
    data = dataset(string())
    model = stochlag.discover(data)
    model.report(tmp_path, data)
    text = (tmp_path / "report.html").read_text()
    assert "u_x² in the Lagrangian, along the length" in text
    assert "from the same start and with other noise" in text
    assert "Potential" not in text
    measured, simulated, _ = beside(model, read_for([model], data, {})).maps
    assert simulated.values[:, 0] == pytest.approx(measured.values[:, 0], abs=1e-6)
    for wish in (model.smooth, model.log_likelihood):
        with pytest.raises(StochlagError, match="a field has no"):
            wish(data)


def test_a_potential_with_a_pole_is_a_map_that_the_pole_does_not_flatten():
    ranges = {"range": {"x": [-1, 1], "y": [-1, 1]}, "mean": {"x": 0, "y": 0}}
    lagrangian = "x_t**2/2 + y_t**2/2 + 3/sqrt((x - 0.21)**2 + (y - 0.24)**2)"
    orbit = model_of(lagrangian, {"x": "1", "y": "1"}, details={"data": ranges})
    (chart,) = potentials(orbit)
    row, column = np.unravel_index(chart.values.argmin(), chart.values.shape)
    assert (chart.x[column], chart.y[row]) == pytest.approx((0.21, 0.24), abs=0.02)
    assert 0.1 < np.median(chart.values) / chart.limits[1] < 0.9
    assert "+ 3/√((x − 0.21)² + (y − 0.24)²)" in str(orbit)
    assert "x_tt = −3 (x − 0.21)/((x − 0.21)² + (y − 0.24)²)^(1.5) + Ẇ_x" in str(orbit)


def test_a_constant_leads_a_difference():
    assert "(1 − exp(−1.4 x))²" in str(model_of("x_t**2/2 - (1 - exp(-1.4*x))**2", {"x": "1"}))


def test_the_summary_says_which_system_was_not_found_again():
    def result(title, extra="", **values):
        truth = system("x_t**2/2 - k*x**2/2", {"x": "s"}, {"k": 4, "s": 1}, paper={"parameters": {"k": 4.4}})
        found = system(f"x_t**2/2 - k*x**2/2{extra}", {"x": "s"}, {"k": 4, "s": 1} | values).model
        return Result(title, truth, {"pooled": found}, {})

    good = Summary.of([result("good", k=4.02)], [])
    assert good.headline.startswith("The published results are reproduced")
    assert good.details.endswith("parameter is 0.5 %. The largest among the published values is 10 %.")
    assert "reproduced" not in Summary.of([result("far", k=5)], []).headline
    both = Summary.of([result("good"), result("bad", " - x**4")], [])
    assert (both.headline, both.is_clean) == ("The terms that were found are not the true ones for: bad.", False)


def test_the_summary_shows_each_estimators_grade_where_they_differ():
    truth = system("x_t**2/2 - k*x**2/2", {"x": "s"}, {"k": 4, "s": 1})

    def grades(**by_estimator):
        models = {
            name: replace(truth.model, verdict=Verdict(Grade(grade), "", ())) for name, grade in by_estimator.items()
        }
        return Summary.of([Result("spring", truth, models, {})], []).rows[0].grades

    assert grades(pooled="good", ensemble_mean="good") == "graded good"
    assert grades(pooled="good", ensemble_mean="poor") == "graded good by pooled, poor by ensemble_mean"


def test_a_title_stays_text_in_each_table(tmp_path):
    write_table(["System"], [["=SUM(A1) | 50% \\input{x}"], ["-1.5"]], tmp_path / "table")
    assert (tmp_path / "table.csv").read_text().splitlines()[1:] == ["'=SUM(A1) | 50% \\input{x}", "-1.5"]
    assert r"\|" in (tmp_path / "table.md").read_text()
    assert r"50\% \textbackslash{}input\{x\}" in (tmp_path / "table.tex").read_text()


def test_a_comparison_is_in_the_systems_parameters_and_sees_a_wrong_term():
    def spring(extra="", **values):
        return system(f"m*x_t**2/2 - w**2*x**2/2{extra}", {"x": "s"}, {"m": 10, "w": 3, "s": 2} | values)

    found = compare(spring(), normalized(spring(w=3.3, s=1.5).model))
    assert found.is_exact
    assert {name: value for name, (value, _) in found.estimates.items()} == pytest.approx({"w": 3.3, "s": 1.5})
    assert not compare(spring(), normalized(spring(" - x**4").model)).is_exact


def browse(path):
    """The page once it has loaded, and what it logged. No name resolves, so nothing leaves the machine."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    words = [
        "chromium",
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    done = subprocess.run(
        [*words, f"--user-data-dir={path.parent / 'profile'}", path.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.browser
def test_the_page_logs_no_error_and_asks_for_nothing(report):
    assert browse(report)[1] == []
    # The page's policy turns any request into a logged error, as this one shows.
    asking = report.with_name("asking.html")
    asking.write_text(report.read_text().replace("</body>", '<img src="picture.png"></body>'))
    assert len(browse(asking)[1]) == 1


@pytest.mark.browser
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_fits_a_phone_and_a_laptop(report, width):
    probe = f"<style>html {{ width: {width}px }}</style><script>document.title = document.body.scrollWidth</script>"
    measuring = report.with_name("measuring.html")
    measuring.write_text(re.sub("<meta http-equiv[^>]*>", "", report.read_text()).replace("</body>", f"{probe}</body>"))
    assert int(re.search(r"<title>(\d+)</title>", browse(measuring)[0])[1]) <= width
