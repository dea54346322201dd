import os
import re
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

import popsim

expect.set_options(timeout=60_000)

MAJORITY = """
n: 1e9
seed: 1
protocol: {rules: [A + B -> U + U, A + U -> A + A, B + U -> B + B]}
initial: {A: 51%, B: 49%}
run: {until: silent}
"""
MARKUP = """
n: 20
seed: 1
protocol: {use: popcomp, colors: ["<u>$^{{1+1}}$", Y]}
initial: {"<u>$^{{1+1}}$0": 3}
scheduler: {use: graph, kind: cycle}
run: {until: 30}
"""


@pytest.fixture
def show(page, command, folder):
    """Serves a scenario, and opens it in the page."""
    failed = []
    page.on("response", lambda response: response.status >= 400 and failed.append(response.url))
    page.on("pageerror", lambda error: failed.append(error))
    with ExitStack() as stack:
        # Whatever the server lacks, it must not get from the internet.
        refusing = stack.enter_context(socket.socket())
        refusing.bind(("127.0.0.1", 0))
        offline = os.environ | {"HTTPS_PROXY": f"http://127.0.0.1:{refusing.getsockname()[1]}"}

        def serve(scenario, width=1400, height=900):
            arguments = [*command, "view", scenario, "--port", "0"]
            server = subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=offline)
            stack.enter_context(server)
            stack.callback(server.kill)
            page.set_viewport_size({"width": width, "height": height})
            page.goto(re.search(r"http://127.0.0.1:\d+", server.stdout.readline())[0])
            settle(page)

        yield serve
        assert page.strays == [] and failed == []


def settle(page):
    expect(page.locator(".popsim-page")).to_have_attribute("aria-busy", "false")


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


@pytest.mark.soak
def test_the_page(page, show):
    show("tiny")
    time, model = page.locator(".popsim-time"), popsim.load("tiny")
    expect(time).to_have_text("Time 10, after 200 interactions")
    click(page, "To the start")
    click(page, "One interaction")
    expect(time).to_have_text("Time 0.05, after 1 interaction")
    click(page, "One time unit")
    click(page, "One time unit")
    click(page, "Back one")
    expect(time).to_have_text("Time 2, after 40 interactions")

    page.get_by_label("Time", exact=True).fill("100")
    expect(time).to_have_text("Time 7.5, after 150 interactions")
    model.seek(150)
    page.locator("[data-agent='9']").click()
    expect(page.locator(".popsim-agent")).to_have_text(f"Agent 9: {model.life(9)[-1].after}")
    expect(page.locator(".popsim-why p")).to_have_text(repr(model.why(9)).splitlines()[0])
    expect(page.locator(".popsim-life tbody td:first-child")).to_have_text(
        [str(turn.index) for turn in model.life(9)]
    )

    click(page, "Swap sources")
    expect(page.locator("[data-agent='0']")).to_have_attribute("title", re.compile("level=0 color=Y"))
    line = page.get_by_role("button", name="strong:")
    line.click()
    expect(line).to_have_attribute("aria-pressed", "false")

    click(page, "Settings")
    for value in ("3", "1e4"):
        page.get_by_label("n", exact=True).fill(value)
        click(page, "Apply and restart")
        if value == "3":
            expect(page.locator(".popsim-error")).to_contain_text("above n = 3")
    expect(page.locator("[data-agent]")).to_have_count(400)
    click(page, "Settings")
    page.get_by_placeholder("number").fill("4711")
    click(page, "Show")
    expect(page.locator(".popsim-agent")).to_contain_text("Agent 4711")
    expect(page.locator(".popsim-why")).to_be_in_viewport(ratio=1)
    expect(page.locator(".popsim-time")).to_be_in_viewport(ratio=1)

    page.get_by_label("Speed").select_option("0.01")
    click(page, "Play")
    expect(time).to_have_text(re.compile(r"Time 10\.\d"))
    click(page, "Pause")
    settle(page)
    page.get_by_label("Speed").select_option("50")
    click(page, "Play")
    expect(page.locator(".popsim-ending")).to_have_text("The scenario has ended.")
    expect(page.get_by_role("button", name="Play")).to_be_visible()
    expect(time).to_have_text("Time 30, after 300,000 interactions")


@pytest.mark.soak
def test_counts_play_until_they_are_silent(page, show):
    Path("majority.yaml").write_text(MAJORITY)
    show("majority.yaml")
    expect(page.locator(".popsim-no-agents")).to_contain_text("counts engine")
    page.get_by_label("Speed").select_option("50")
    click(page, "Play")
    expect(page.locator(".popsim-ending")).to_contain_text("nothing can change")
    expect(page.locator(".popsim-counts")).to_contain_text("A: 1,000,000,000")


@pytest.mark.soak
def test_on_a_phone_with_markup_in_the_names(page, show):
    Path("markup.yaml").write_text(MARKUP)
    show("markup.yaml", 390, 800)
    page.locator("[data-agent='9']").click()
    for part in ("agent", "why", "life", "counts"):
        expect(page.locator(f".popsim-{part}")).to_contain_text("<u>$^{{1+1}}$")
    expect(page.locator(".popsim-agent")).to_be_in_viewport()
    expect(page.locator(".popsim-page u")).to_have_count(0)
    click(page, "Settings")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    edges = page.locator(".popsim-page :is(button, input, select, img)").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().right)"
    )
    assert max(edges) <= 390 and page.locator(".popsim-plots img").first.bounding_box()["width"] > 340
