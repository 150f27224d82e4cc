import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from relkin_ros.cli.main import main
from relkin_ros.evaluation.report.history import MAX_MOMENTS, MAX_ROBOT_MOMENTS, STATUSES, History
from relkin_ros.pipeline.records import Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings

MARKUP = ["</script><img src=x onerror=document.title=1>", "<b>bold</b> &amp; $x$"]


def estimate_of(robots, stamp=0.0):
    names = tuple(f"r{index:03}" for index in range(robots))
    return Kinematics.unknown(stamp, "fused", 3, "", names, (Status.OK,) * robots)


@pytest.mark.parametrize(("robots", "epochs"), [(2, 4500), (100, 900)])
def test_a_long_run_is_thinned_without_hiding_an_outage(robots, epochs):
    history, steady = History(Settings()), estimate_of(robots)
    for epoch in range(epochs):
        statuses = (Status.LOST, *steady.statuses[1:]) if epoch == 603 else steady.statuses
        history.add(replace(steady, stamp=epoch / 10, statuses=statuses), {})
    page = history.as_json()
    most = min(MAX_MOMENTS, MAX_ROBOT_MOMENTS // robots)
    assert most / 2 <= len(page["times"]) <= most
    [outage] = np.flatnonzero(np.array(page["statuses"][0]) == STATUSES.index(Status.LOST))
    assert page["times"][outage] <= 60.3 < page["times"][outage + 1]


def test_pairs_are_summed_over_both_directions_as_robots_join():
    history = History(Settings())
    history.add(estimate_of(2), {})
    links = Links(np.array([0, 1, 2]), np.array([1, 0, 0]), np.array([0.1, 0.7, np.nan]))
    history.add(replace(estimate_of(3, stamp=1e6), links=links), {})
    page = json.loads(json.dumps(history.as_json(), allow_nan=False))
    assert page["coverage"] == [[None, 50, 50], [50, None, 0], [50, 0, None]]
    assert (page["residualMean"][1][0], page["residualRms"][0][1]) == (0.4, 0.5)
    assert page["times"] == [0, 0.1]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    pytest.importorskip("plotly")
    webdriver = pytest.importorskip("selenium.webdriver")
    binaries = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    binary, driver = next(filter(None, binaries), None), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for argument in (
        "--headless=new",
        "--window-size=1300,1000",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def wait_for(browser, expression):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(f"return {expression}"))


def open_report(browser, folder, *parameters):
    page = folder / "report.html"
    assert main(["replay", str(folder), "--report", str(page), *parameters]) == 0
    browser.get(page.as_uri())
    wait_for(browser, "document.body.dataset.ready")
    assert not browser.get_log("browser")  # neither an error nor a blocked request


def drawn(browser):
    plots = browser.find_elements("css selector", ".js-plotly-plot")
    return {plot.get_attribute("id") for plot in plots if plot.is_displayed()}


def test_the_page_draws_everything_plays_and_keeps_names_as_text(browser, tmp_path):
    main(["simulate", "wandering", "--robots", "6", "--duration", "6", "--out", str(tmp_path)])
    for file in tmp_path.glob("*.csv"):
        file.write_text(file.read_text().replace("r0", MARKUP[0]).replace("r1", MARKUP[1]))
    open_report(browser, tmp_path)
    assert drawn(browser) == {
        *("top", "side", "status", "position-error", "velocity-error"),
        *("coverage", "residual-mean", "residual-rms", "accel-biases", "delays"),
    }
    assert all(name in browser.find_element("id", "summary").text for name in MARKUP)
    labels = browser.find_elements("css selector", "#top .textpoint")
    shown = {label.get_attribute("textContent") for label in labels}
    assert {name[:19] + "…" for name in MARKUP} < shown
    assert browser.title == str(tmp_path) and not browser.find_elements("tag name", "img")

    robot = "#top .scatterlayer .trace:last-child .point"
    place = browser.find_element("css selector", robot).get_attribute("transform")
    browser.find_element("id", "slider").send_keys("\ue012" * 3)  # the left arrow key
    assert browser.find_element("id", "clock").text.startswith("5.6 s")
    assert browser.find_element("css selector", robot).get_attribute("transform") != place
    browser.find_element("id", "play").click()
    wait_for(browser, "document.getElementById('clock').textContent.startsWith('5.9 s')")
    assert not browser.get_log("browser")


def test_a_run_that_never_starts_still_gets_a_page_that_says_why(browser, tmp_path):
    (tmp_path / "ranges.csv").write_text("t,from,to,range\n0.05,a,b,3\n")
    open_report(browser, tmp_path, "-p", "dimension:=2", "-p", "method:=algorithm2")
    assert drawn(browser) == {"top", "status", "coverage", "residual-mean", "residual-rms"}
    assert "no robot was ever placed" in browser.find_element("id", "warnings").text
