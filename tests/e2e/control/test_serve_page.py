"""The web page, in headless Chromium. With IPPMETER_SCREENSHOTS=FOLDER it saves what it sees."""
import contextlib
import os
import shutil

import pytest

from harness import need, wait_until
from serving import TOKEN

webdriver = pytest.importorskip("selenium.webdriver")
exceptions = pytest.importorskip("selenium.common.exceptions")


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def script(self, text, *arguments):
        return self.driver.execute_script(text, *arguments)

    def text(self, selector):
        return self.script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def await_text(self, selector, text):
        wait_until(lambda: text in self.text(selector), f"{text} in {selector}")

    def click(self, selector):
        def clicked():
            # The page redraws its tables as runs change, perhaps between these two calls.
            with contextlib.suppress(exceptions.StaleElementReferenceException):
                if self.find(selector).is_displayed():
                    self.find(selector).click()
                    return True
            return False

        wait_until(clicked, selector)

    def choose(self, selector, value):
        option = f'{selector} option[value="{value}"]'
        wait_until(lambda: self.driver.find_elements("css selector", option), option)
        self.click(option)

    def submit(self, form, **values):
        for name, value in values.items():
            field = self.find(f"{form} [name={name}]")
            field.clear()
            field.send_keys(value)
        self.click(f"{form} button")

    def drawing(self, chart):
        return self.script("return document.querySelector(arguments[0])?.toDataURL()",
                           f"#{chart}-chart canvas")

    def save(self, name):
        if folder := os.environ.get("IPPMETER_SCREENSHOTS"):
            self.driver.save_screenshot(f"{folder}/{name}.png")


@pytest.fixture
def page(tmp_path, monkeypatch):
    need("chromium", "chromedriver")
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
                 "--window-size=1280,1090", f"--user-data-dir={tmp_path}", "--no-proxy-server",
                 "--disable-background-networking", "--disable-component-update",
                 "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    driver = webdriver.Chrome(options=options,
                              service=webdriver.chrome.service.Service(
                                  shutil.which("chromedriver")))
    yield Page(driver)
    driver.quit()


def test_from_the_token_to_the_report(serve, page):
    daemon = serve("--port sim:delay=250us,jitter=8us,stamp_noise=1us,loss=0.1%", tcp=True)
    page.driver.get(daemon.url)
    page.submit("#login", token="not the token")
    page.await_text("#login-error", "wrong")
    page.submit("#login", token=TOKEN)
    page.await_text("#ports", "simulated")

    page.submit("#start", rate="fast")
    page.await_text("#start-error", "rate")
    page.click("#start summary")
    page.choose("[name=procedure]", "calibrate")
    page.submit("#start",
                rate="5000pps",
                duration="500ms",
                reference_delay="254us",
                save_as="bench",
                interval="200ms",
                tmax="50ms")
    page.await_text("#run-state", "finished")

    page.choose("[name=procedure]", "measure")
    page.choose("[name=calibration]", "bench")
    page.click("#start summary")
    page.submit("#start", duration="10min", max_loss="1%")
    page.await_text("#run-title", "Run 2")
    page.await_text("#band", "±")
    for chart in ("delay", "percentile", "loss"):
        before = page.drawing(chart)
        wait_until(lambda: page.drawing(chart) != before, f"the {chart} chart to move")

    page.submit("#change", rate="20000pps")
    shown = 20 if "IPPMETER_SCREENSHOTS" in os.environ else 2
    daemon.await_events("2", "interval", shown, where=lambda data: data["entry"] == 1)
    page.save("serve")
    page.click("#stop")
    page.await_text("#streams", "stream1 at 20000pps")
    streams = daemon.get("/runs/2/result")["streams"]
    assert [stream["schedule"]["requested_pps"] for stream in streams] == [5000, 20000]
    assert f"{streams[1]['one_way']['sent']:,}" in page.text("#streams")
    assert f"± {streams[1]['calibration']['e_ns'] / 1000:g} µs" in page.text("#band")
    page.save("stopped")

    page.click("#open-report")
    wait_until(page.find("#report").is_displayed, "the report")
    page.driver.switch_to.frame(page.find("#report iframe"))
    page.await_text("body", "stream1")
    assert page.driver.find_elements("css selector", "svg")
    page.driver.switch_to.default_content()
    page.save("report")
    page.click("#close-report")

    markup = '<img src=x onerror="document.title=1">'
    daemon.result(name=markup, description=markup, count=50, rate="1000pps")
    page.await_text("#runs", markup)
    page.click('#runs a[href="#run=3"]')
    page.await_text("#streams", markup)
    page.await_text("#series", markup)
    assert not page.driver.find_elements("css selector", "img") and page.driver.title == "ippmeter"

    page.choose("#pipeline", "demo")
    page.choose("[name=calibration]", "")
    page.submit("#start", rate="", duration="200ms")
    page.await_text("#streams", "video")

    loaded = page.script("return performance.getEntriesByType('resource').map(e => e.name)")
    assert loaded and all(name.startswith(daemon.url) for name in loaded)
    assert [
        entry["message"] for entry in page.driver.get_log("browser")
        if not ("status of 401" in entry["message"] or "status of 400" in entry["message"])
    ] == []
