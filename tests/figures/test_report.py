"""The report, driven in headless Chromium."""

import json
import shutil

import pytest
from figures.synthetic import NOTES, every_note, every_verdict, sis_study, write_results
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from epiphase.base.outcomes import Outcome
from epiphase.figures import draw_all
from epiphase.figures.report import write_report

AWKWARD = ["<b>x</b>", "$a_b", "=1+1"]
TITLE = "</script></title><i>{{ 1 + 1 }}</i> <!--"


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "window-size=1200,1000"):
        options.add_argument(f"--{flag}")
    # No name resolves, so neither the page nor the browser's own services can reach anything.
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    starts = {label: {"S": 1, "I": 0.1} for label in AWKWARD[:2]}
    study = sis_study(about=TITLE, groups=AWKWARD, starts=starts)
    folder = write_results(tmp_path_factory.mktemp("report"), study, every_verdict)
    draw_all(folder)
    return shutil.move(write_report(folder), tmp_path_factory.mktemp("alone") / "report.html")


@pytest.fixture
def visit(browser):
    """Opens a report, and afterwards requires that it logged nothing and fetched nothing."""
    opened = []

    def open_page(path):
        opened.append(path.as_uri())
        browser.get(opened[-1])
        return browser

    yield open_page
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"] for each in sent if each["documentURL"] in opened}
    assert {url for url in urls if not url.startswith("data:")} == set(opened)


def find(page, selector):
    return page.find_elements(By.CSS_SELECTOR, selector)


def details(page):
    return {dt.text: dd.text for dt, dd in zip(find(page, "dt"), find(page, "dd"), strict=True)}


def cell(page, column, row):
    return find(page, f'[data-run="{19 * row + column}"]')[0]


def test_pointing_shows_the_parameters_and_the_evidence(visit, report):
    page = visit(report)
    ActionChains(page, 0).move_to_element(cell(page, 14, 4)).perform()
    expected = {"β": "4.05", "δ": "1", "R₀": "2.025", "observed": "endemic", "theorem": "applies"}
    assert details(page).items() >= (expected | {"evidence": "stable equilibrium"}).items()
    ActionChains(page, 0).move_to_element(cell(page, 16, 1)).perform()
    assert details(page)["observed"] == "periodic"
    assert details(page)["theorem"] == "does not apply (fails: irreducible)"


def test_clicking_shows_the_trajectory(visit, report):
    page = visit(report)

    def heights():
        points = find(page, "#trajectory polyline")[0].get_attribute("points").split()
        return [-float(point.split(",")[1]) for point in points]

    cell(page, 14, 4).click()
    assert "β = 4.05, δ = 1" in find(page, "#chosen")[0].text
    assert len(heights()) == 21 and heights() == sorted(heights()) and heights()[0] < heights()[-1]
    cell(page, 1, 4).click()
    assert heights()[0] > heights()[-1]
    find(page, "#diagram")[0].send_keys(Keys.ARROW_UP, Keys.ENTER)
    assert "β = 0.8, δ = 1.25" in find(page, "#chosen")[0].text


def test_users_text_stays_text(visit, report):
    page = visit(report)
    assert page.title == find(page, "h1")[0].text == TITLE
    assert find(page, "i") == [] and "x" not in [bold.text for bold in find(page, "b")]
    assert all(label in find(page, "#groups")[0].text for label in AWKWARD)
    Select(find(page, "#slice")[0]).select_by_visible_text("start: $a_b")
    assert details(page)["start"] == "$a_b"
    keys = [text.text for text in find(page, "#series > span")]
    assert keys == AWKWARD


def test_the_page_has_equations_tables_figures_and_provenance(visit, report):
    page = visit(report)
    assert len(find(page, ".equations mtr")) == 2
    assert "contradict a theorem 2 " in find(page, "#agreement")[0].text
    assert "contradict a theorem" in find(page, ".alarm")[0].text
    widths = [image.get_property("naturalWidth") for image in find(page, "figure img")]
    assert len(widths) == 5 and min(widths) > 300
    assert "numpy" in find(page, "#provenance")[0].text


def test_the_page_opens_on_a_disagreement(visit, tmp_path):
    def bistable(values, coordinates):
        values["outcome"][coordinates["beta"] > 1, 1] = Outcome.ENDEMIC

    page = visit(write_report(write_results(tmp_path, edit=bistable)))
    assert details(page).items() >= {"start": "large", "verdict": "contradicts theorem"}.items()


def test_an_unfinished_run_says_so(visit, tmp_path):
    write_results(tmp_path, block_points=130)
    for path in (tmp_path / "summary.json", *tmp_path.glob("cube.zarr/*/1.0*")):
        path.unlink()
    page = visit(write_report(tmp_path))
    assert "not yet solved: 234." in find(page, ".warning")[0].text
    cell(page, 18, 1).click()
    assert details(page)["observed"] == "pending"


@pytest.mark.parametrize(
    "study",
    [
        sis_study(sweep=None),
        sis_study(sweep=None, sample={"points": 16, "ranges": {"beta": {"from": 1, "to": 5}}}),
        sis_study(sweep={"beta": {"from": 1, "to": 9, "points": 5000}}, time={"points": 0}),
        sis_study(sweep={"beta": [1, 9]}, groups=40),
    ],
    ids=["no axis", "sample", "long axis", "many groups"],
)
def test_other_shapes_of_study(visit, tmp_path, study):
    path = write_report(write_results(tmp_path, study))
    page = visit(path)
    ActionChains(page, 0).click(find(page, ".run")[-1]).perform()
    shown = details(page)
    assert float(shown["R₀"]) == pytest.approx(float(shown.get("β", 3)) / 2, rel=1e-5)
    assert path.stat().st_size < 200_000


def test_suspect_points_are_marked_and_counted_apart(visit, tmp_path):
    page = visit(write_report(write_results(tmp_path, edit=every_note, more=NOTES)))
    rows = {row.text.rsplit(" ", 2)[0]: row.text.split()[-2] for row in find(page, "#agreement tr")}
    assert rows["contradict a theorem"] == "0"
    assert int(rows["lie where R₀ is suspect"]) == 2 * len(find(page, "text.suspect")) > 0
    assert not find(page, ".alarm")
    assert "infected share" in details(page)
