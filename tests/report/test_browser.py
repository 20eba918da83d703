"""The report's controls in Chromium, on a study of 200 people."""

import os
import shutil

import pytest
from helpers import estimation_design

import bayesweight as bw
from bayesweight.report.folder import write_report

DRIVER = shutil.which("chromedriver")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not DRIVER, reason="It needs Chromium and chromedriver.")]
HOSTILE = "<img src=x onerror=document.title=1></script>"
SHOWN = "return [...document.querySelectorAll('#people tbody:not([hidden])')].map(b => b.rows[0].cells[{}].innerText)"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    frame = bw.simulate("LILO", estimation_design(5), subjects=200, spread=0.3).frame
    label = frame["subject"].iloc[-1]
    frame.loc[frame["subject"] == label, "response"] = 1 - frame["response"]
    fits = {"LILO": bw.fit(frame.replace({label: HOSTILE}), "LILO", method="map", draws=50)}
    fits["Prelec"] = bw.fit(fits["LILO"].trials, "Prelec", method="map", draws=50)
    write_report(folder := tmp_path_factory.mktemp("report"), fits, {"comparison": bw.compare(fits, criteria=["aicc"])})
    return folder / "report.html"


@pytest.mark.parametrize("width", [1280, 390])
def test_the_table_sorts_filters_and_opens_panels(report, width):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in ["--headless", "--disable-background-networking", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.get(report.as_uri())

        def find(selector):
            return browser.find_elements("css selector", selector)

        def column(index):
            return browser.execute_script(SHOWN.format(index))

        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert len(column(0)) == 200 and column(1)[0] != "ok" and column(1)[-1] == "ok"
        for descending in (False, True):
            find("#people th button")[3].click()
            values = [float(text.split()[0]) for text in column(3)]
            assert values == sorted(values, reverse=descending)
        find("#only-flagged")[0].click()
        assert HOSTILE in column(0) and "ok" not in column(1)
        find("#filter")[0].send_keys("ONERROR")
        assert column(0) == [HOSTILE] and find("#count")[0].text == "1 of 200 shown"
        button = find("#people tbody:not([hidden]) button")[0]
        for _ in range(2):
            was_open = button.get_attribute("aria-expanded") == "true"
            button.click()
            assert any(svg.is_displayed() for svg in find("#people tbody:not([hidden]) svg")) != was_open
        find("#all-panels")[0].click()
        assert browser.execute_script("return document.querySelectorAll('#people svg').length") == 200
        find("#model option")[1].click()
        assert "Under Prelec" in find("#people caption")[0].text and column(0) == [HOSTILE]
        assert "delta" in [own.text for own in find("#people th")] and len(find("#people svg")) == 200
        assert browser.title == "bayesweight report" and browser.get_log("browser") == []
