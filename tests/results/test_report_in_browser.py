"""The report of a realistic study, in Chromium at a laptop's and a phone's width."""

import os
import shutil

import hist
import pytest
from helpers import GAPS, PT, Y, finish, flow, protons
from selenium import webdriver
from selenium.webdriver.common.by import By

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import Species, Toy

pytestmark = pytest.mark.slow

SCREENS = {"laptop": (1300, 800), "phone": (375, 667)}
LONG_NAME = "<img src=x onerror=console.error(1)>" + "Au" * 60
#: They keep the browser off the network.
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)
#: The elements that reach beyond the screen, and do not lie in something that scrolls.
STICKING_OUT = """
return [...document.querySelectorAll("body *")]
  .filter(x => x.getBoundingClientRect().right > arguments[0] + 1)
  .filter(x => !x.parentElement.closest(".wide, pre"))
  .map(x => x.outerHTML.slice(0, 80))
"""
#: For each table, scrolled to its end: how far its last cell still lies beyond the screen.
CUT_OFF = """
return [...document.querySelectorAll("table")].filter(x => x.rows.length).map(table => {
  table.parentElement.scrollLeft = 1e6;
  return table.rows[0].lastChild.getBoundingClientRect().right - arguments[0];
})
"""


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        assert "DIRFLOW_NEEDS_BROWSER" not in os.environ, "chromium or chromedriver is missing"
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    nominal = flow(
        centrality=hist.axis.Regular(6, 0, 60, name="centrality"),
        spectra={"protons": Spectrum(Y, PT, select=protons)},
        subevents=GAPS,
        methods={
            "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
            "SP": dirflow.ScalarProduct("back", "front"),
            "true": dirflow.ReactionPlane("reaction_plane"),
        },
    )
    changes = {"pT cut": [{"reference": lambda p: p.pt > 0.2}, {"reference": lambda p: p.pt < 2}]}
    events = Toy([Species(2212, v1=lambda y, pt: 0.2 * y, v2=0.15)], 150).generate(6000, seed=1)
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report({LONG_NAME: finish(dirflow.Systematics(nominal, changes), events)}, path)
    return path


@pytest.fixture(params=SCREENS)
def screen(request, browser, report):
    """Open the report afresh, and give the screen's size."""
    width, height = SCREENS[request.param]
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get(report.as_uri())
    yield width, height
    assert browser.get_log("browser") == []


def count_shown(browser, tag):
    script = "return [...document.querySelectorAll(arguments[0])].filter(x => x.checkVisibility())"
    return len(browser.execute_script(script, tag))


@pytest.mark.usefixtures("screen")
def test_it_leads_with_little_and_needs_no_other_file(browser):
    assert (count_shown(browser, "img"), count_shown(browser, "table")) == (2, 1)
    assert len(browser.find_elements(By.TAG_NAME, "table")) < 30
    assert len(browser.find_elements(By.CSS_SELECTOR, "section > div th")) == 1 + 6
    assert browser.find_element(By.TAG_NAME, "h2").text == LONG_NAME
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.execute_script("return [...document.images].every(x => x.naturalWidth > 0)")


def test_nothing_overflows_or_is_cut_off_with_every_fold_open(browser, screen):
    width, _ = screen
    browser.execute_script("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script(STICKING_OUT, width) == []
    assert max(browser.execute_script(CUT_OFF, width)) <= 0


def test_every_link_opens_its_section_and_brings_it_into_view(browser, screen):
    links = browser.find_elements(By.CSS_SELECTOR, "nav a")
    assert len(links) > 8
    for link in links:
        link.click()
        target = browser.find_element(By.CSS_SELECTOR, ":target")
        heading = browser.execute_script("return arguments[0].previousElementSibling", target)
        assert heading.text == link.text
        assert browser.execute_script("return arguments[0].checkVisibility()", target)
        top = browser.execute_script("return arguments[0].getBoundingClientRect().top", heading)
        assert -1 <= top < screen[1]
