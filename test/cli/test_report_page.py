import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.cli.main import main
from relkin_ros.evaluation.comparison import Comparison
from relkin_ros.evaluation.report.history import MAX_MOMENTS, MAX_ROBOT_MOMENTS, STATUSES, History
from relkin_ros.pipeline.health import Notice
from relkin_ros.pipeline.notice_log import MAX_SPANS, NoticeLog
from relkin_ros.pipeline.records import Fits, Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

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


def test_outliers_are_counted_apart_and_do_not_swamp_a_pairs_residuals():
    history, (first, second) = History(Settings()), np.triu_indices(5, 1)
    residuals = np.random.default_rng(0).normal(0, 0.1, (200, 10))
    residuals[:, 0] += 0.2
    residuals[100:120, 1] = 30.0
    for own in residuals:
        history.add(replace(estimate_of(5), links=Links(first, second, own)), {})
    page = history.as_json()
    assert page["outliers"][0][2] == 10 and page["outliers"][3][4] == 0
    assert page["residualMean"][0][1:3] == pytest.approx([0.2, 0.0], abs=0.02)
    assert page["residualRms"][0][2] == pytest.approx(0.1, abs=0.02)


def test_a_flickering_notice_is_logged_in_bounded_memory_over_a_clock_step():
    log, notice = NoticeLog(Settings()), Notice("code", "a", "cause", "remedy")
    for epoch in range(1000):
        is_active = 10 <= epoch < 20 or (500 <= epoch < 900 and epoch % 2)
        log.observe(epoch / 10 + 1e6 * (epoch < 15), [notice] * is_active)
    spans = log.episodes["code", "a"].spans
    assert len(spans) == MAX_SPANS and spans[0] == pytest.approx([1.0, 2.0])
    assert (spans[1][0], spans[-1][1]) == pytest.approx((50.1, 90.0))


def test_thinning_keeps_an_aids_spike_as_robots_join():
    history = History(Settings())
    for epoch in range(MAX_MOMENTS + 2):
        count = 2 + (epoch > 4)
        unused, heights = np.full(count, np.nan), np.full(count, 0.4 * (epoch == 5))
        fits = Fits(unused, unused, unused, heights, -heights)
        history.add(replace(estimate_of(count, epoch / 10), fits=fits), {})
    fits = history.as_json()["fits"]
    assert fits.keys() == {"height_residuals", "height_offsets"}
    assert [own[1:4] for own in fits["height_residuals"][1:]] == [[0, 0.2828, 0], [None, 0.4, 0]]
    assert fits["height_offsets"][0][2] == -0.2


def test_headings_are_the_bodies_and_the_truths_are_turned_with_the_frame():
    truth = Simulation(replace(SCENARIOS["rovers"], robots=3)).truth(1.0)
    rows = np.hstack([np.ones((3, 1)), truth.positions, truth.velocities, truth.attitudes])
    turn, mount = Rotation.from_euler("z", 1.0), Rotation.from_euler("xz", [1.5, 2.0])
    bodies = turn * Rotation.from_quat(truth.attitudes)
    estimate = replace(
        truth,
        positions=turn.apply(truth.positions),
        attitudes=(bodies * mount).as_quat(),
        mounts=np.tile(mount.as_quat(), (3, 1)),
    )
    history = History(Settings(dimension=2))
    comparison = Comparison(dict(zip(truth.robots, rows[:, None], strict=True)))
    history.add(estimate, comparison.add(estimate))
    yaws = np.array(history.as_json()["states"][0])[:, -2:]
    np.testing.assert_allclose(yaws.T, [bodies.as_euler("ZYX")[:, 0]] * 2, atol=1e-3)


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
        *("coverage", "outliers", "residual-mean", "residual-rms", "accel-biases", "delays"),
        *("headings", "heading-errors"),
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


def test_the_page_shows_the_aids_and_tells_dead_reckoning_apart(browser, tmp_path):
    small = ["--robots", "5", "--duration", "6", "-p", "imu_rate:=50"]
    aids = ["-p", "odometry:=true", "-p", "heights:=true"]
    main(["simulate", "wandering", *small, *aids, "--out", str(tmp_path)])
    rows = (tmp_path / "imu.csv").read_text().splitlines(keepends=True)
    (tmp_path / "imu.csv").write_text("".join(row for row in rows if ",r4," not in row))
    open_report(browser, tmp_path)

    def lines(plot):
        return browser.execute_script(f"return element('{plot}').data.map((line) => line.name)")

    robots = [f"r{index}" for index in range(5)]
    assert lines("odometry-residuals") == robots[:4]
    for plot in ("odometry-scales", "height-residuals", "height-offsets", "range-residuals"):
        assert plot in drawn(browser) and lines(plot) == robots
    assert browser.find_element("id", "dead-reckoning").is_displayed()
    assert lines("headings") == 2 * robots and {"heading", "true heading"} < set(lines("top"))


def test_the_page_shows_when_each_stage_set_a_source_aside(browser, tmp_path):
    small = ["--robots", "4", "--duration", "6", "-p", "imu_rate:=20", "--out", str(tmp_path)]
    fault = ["-p", "fault:=silent", "-p", "fault_start:=1", "-p", "fault_duration:=3.5"]
    main(["simulate", "wandering_2d", *small, *fault])
    for file in tmp_path.glob("*.csv"):
        file.write_text(file.read_text().replace("r3", MARKUP[1]))
    open_report(browser, tmp_path, "-p", "dimension:=2")
    texts = [each.text for each in browser.find_elements("css selector", "#notices .annotation")]
    for cause in ("its ranges stopped", "its IMU samples stopped", "no ranges tie it"):
        assert any(text.startswith(f"{MARKUP[1]}: {cause}") for text in texts)
    bars = browser.execute_script("return element('notices').data[0]")
    assert all(
        1.0 < start < start + span < 5.5
        for start, span in zip(bars["base"], bars["x"], strict=True)
    )


def test_a_run_that_never_starts_still_gets_a_page_that_says_why(browser, tmp_path):
    (tmp_path / "ranges.csv").write_text("t,from,to,range\n0.05,a,b,3\n")
    open_report(browser, tmp_path, "-p", "dimension:=2", "-p", "method:=algorithm2")
    assert drawn(browser) == {
        "top",
        "status",
        "notices",
        "coverage",
        "outliers",
        "residual-mean",
        "residual-rms",
    }
    assert "no robot was ever placed" in browser.find_element("id", "warnings").text
