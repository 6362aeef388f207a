import csv
import io
import os
import shutil
import sys

import pytest

from fdmc_agents import leaderboard
from helpers import board

MARKUP = "<img src=x onerror=alert(1)>|*b*_[x]$\\frac{$&%"
FORMULA = "=SUM(A1)"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    policies = ["sca", f"{MARKUP}=greedy", f"{FORMULA}=random", "half-duplex"]
    board = leaderboard(
        "FDMC-Small-v0", policies, episodes=4, keywords={"episode_slots": 4}, out=out
    )
    return board, out


@pytest.fixture
def widest(tmp_path, no_plots):
    """The table with the most columns."""
    keywords = {"objective": "traffic", "link": "coded", "episode_slots": 3}
    policies = {"runs/" * 12: "greedy", "half-duplex": "half-duplex"}
    options = {"episodes": 2, "keywords": keywords, "baseline": "half-duplex", "out": tmp_path}
    leaderboard("FDMC-Small-v0", policies, **options)
    return tmp_path


def test_the_csv_holds_the_rows_and_no_formula(report):
    board, out = report
    with (out / "leaderboard.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["policy"] for row in rows] == ["sca", MARKUP, "half-duplex", f"'{FORMULA}"]
    assert [float(row["percent_of_bound"]) for row in rows] == [
        r["percent_of_bound"] for r in board.rows
    ]


def test_names_stay_text_in_the_terminal_markdown_and_latex(report):
    board, out = report
    markdown, latex = (
        (out / f"leaderboard.{e}").read_text(encoding="utf-8") for e in ("md", "tex")
    )
    assert MARKUP in str(board)
    assert r"\<img src=x onerror=alert(1)\>\|\*b\*\_\[x\]\$\\frac{\$\&%" in markdown
    assert r"\textbar{}*b*\_[x]\$\textbackslash{}frac\{\$\&\%" in latex
    for text in (str(board), markdown, latex):
        assert f"{board.rows[1]['percent_of_sca']:.2f} [" in text


def test_the_page_sorts_shows_its_plot_and_fetches_nothing(report, widest):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    board, out = report
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page, events = browser.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.goto((out / "leaderboard.html").as_uri())
        names = page.locator("tbody td:nth-child(2)")
        assert names.all_text_contents() == [row["policy"] for row in board.rows]

        by_uplink = [
            row["policy"] for row in sorted(board.rows, key=lambda row: row["uplink_rate"])
        ]
        for expected in (by_uplink, by_uplink[::-1]):
            page.get_by_role("button", name="uplink").click()
            assert names.all_text_contents() == expected
        assert page.locator("img").evaluate("image => image.naturalWidth") > 1000
        assert events == [(out / "leaderboard.html").as_uri()]

        page.set_viewport_size({"width": 1280, "height": 800})
        page.goto((widest / "leaderboard.html").as_uri())
        for element in page.locator("html, .scroll").all():
            assert element.evaluate("e => e.scrollWidth <= e.clientWidth")
        browser.close()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_the_printed_table_fits_any_terminal(encoding, monkeypatch):
    policies = {"sca": "sca", "same": "sca", "策略": "greedy", "runs/" * 12: "random"}
    result = board(policies)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(result)
    assert max(map(len, str(result).splitlines())) <= 100
    assert {"1=", "runs/" * 12} < set(str(result).split())
    assert ("策略" in str(result)) == (encoding == "utf-8")


@pytest.mark.parametrize(("episodes", "is_rough"), [(19, True), (20, False)])
def test_the_caption_says_when_intervals_are_rough(episodes, is_rough):
    assert ("rough" in str(board("sca", episodes=episodes, bound=False))) == is_rough
