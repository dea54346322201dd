import os
import re
import socket
import subprocess

import pytest
from playwright.sync_api import expect

import popsim

expect.set_options(timeout=60_000)


@pytest.fixture
def address(command, folder):
    # Whatever the server lacks, it must not get from the internet.
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        offline = os.environ | {"HTTPS_PROXY": f"http://127.0.0.1:{refusing.getsockname()[1]}"}
        arguments = [*command, "view", "tiny", "--port", "0"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=offline) as server:
            yield re.search(r"http://127.0.0.1:\d+", server.stdout.readline())[0]
            server.kill()


def test_the_page(page, address):
    failed = []
    page.on("response", lambda response: response.status >= 400 and failed.append(response.url))
    page.goto(address)
    time, model = page.locator(".popsim-time"), popsim.load("tiny")

    def click(name):
        page.get_by_role("button", name=name, exact=True).click()

    expect(time).to_have_text("Time 0, after 0 interactions")
    click("One interaction")
    expect(time).to_have_text("Time 0.05, after 1 interactions")
    for units in (1, 2, 3):
        click("One time unit")
        expect(time).to_have_text(f"Time {units}.05, after {20 * units + 1} interactions")

    slider = page.locator(".v-slider").first
    slider.click(position={"x": slider.bounding_box()["width"] / 12, "y": 15})
    expect(time).to_have_text(re.compile(r"Time 2[.,]"))
    model.seek(int(re.search(r"after (\d+)", time.inner_text())[1]))
    page.locator("[data-agent='9']").click()
    expect(page.locator(".popsim-agent")).to_have_text(repr(model.agent(9)))
    expect(page.locator(".popsim-why")).to_have_text(repr(model.why(9)))
    expect(page.locator(".popsim-life")).to_have_text(repr(model.life(9)))

    click("Swap sources")
    expect(page.locator("[data-agent='0']")).to_have_attribute("title", re.compile("level=0 color=Y"))

    for value in ("3", "1e4"):
        page.get_by_label("n", exact=True).fill(value)
        page.keyboard.press("Enter")
        click("Apply and restart")
        if value == "3":
            expect(page.locator(".popsim-error")).to_contain_text("above n = 3")
    expect(page.locator(".popsim-counts")).to_contain_text("N = 9,996")
    expect(page.locator("[data-agent]")).to_have_count(400)
    click("Step")
    expect(time).to_have_text("Time 1, after 10,000 interactions")
    click("Reset")
    expect(time).to_have_text("Time 0, after 0 interactions")

    # Last, as one more step may come after the pause.
    click("▶")
    expect(time).to_have_text(re.compile(r"Time ([2-9]|\d\d+),"))
    click("❚❚")
    expect(page.get_by_role("button", name="▶")).to_be_visible()
    assert page.strays == [] and failed == []
