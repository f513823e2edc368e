import os
import re
import subprocess
from html import unescape

import pytest
from simulated import dataset, duffing, string, system

import stochlag
from stochlag.cli import main
from stochlag.data.readers.reading import read
from stochlag.mechanics.model import normalized
from stochlag.reporting.comparison import compare
from stochlag.reporting.grids import write_table
from stochlag.reporting.report import page
from stochlag.settings import Settings

MARKUP = "<img src=a onerror=alert(1)>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    table = dataset(duffing()).isel(realization=0).to_dataframe()
    table.rename(columns={"x": f"{MARKUP} (</svg>)", "x_t": "speed"}).to_csv(folder / f"{MARKUP}.csv")
    assert main(["discover", str(folder / f"{MARKUP}.csv"), "--out", str(folder)]) == 0
    return folder / "report.html"


def test_the_sections_come_in_order(report):
    sections = [
        "The model",
        "Warnings",
        "The data beside the model",
        "The mechanics",
        "Why these terms",
        "How it was made",
    ]
    assert re.findall("<h2>(.*)</h2>", report.read_text()) == sections
    assert report.read_text().count("<svg") == 8
    assert report.stat().st_size < 5e6


def test_names_stay_text(report):
    assert "<img" not in report.read_text()
    assert report.read_text().count("</svg>") == 8
    assert MARKUP in unescape(report.read_text())


def test_a_field_shows_its_coefficients_along_the_length():
    data = dataset(string())
    assert "u_x**2 along the length" in page([("string", stochlag.discover(data), read(data, Settings.of()))])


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
