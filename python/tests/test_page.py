"""The status page in headless Chromium, against real clusters.

With DBLSH_PAGE_FROM_SOURCE=1 the page's files come from the checkout instead of from the binary,
which saves rebuilding it. DBLSH_PAGE_SHOTS names a folder for screenshots.
"""

import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from playwright.sync_api import Browser, Page, Route, expect, sync_playwright

import dblsh

SOURCE = Path(__file__).resolve().parents[2] / "coordinator/page"
FILES = {"": "index.html", "page.css": "page.css", "page.js": "page.js"}
MARKUP = "<img src=x onerror=\"document.title='ran'\"><b>bold</b>"
PATIENCE_MS = 60_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    program = shutil.which("chromium")
    assert program, "these tests need chromium on PATH"
    # No name resolves, so the browser itself reaches nothing but the clusters here.
    flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails its test if a script throws, the policy objects, or a request leaves the origin."""
    page = browser.new_page(viewport={"width": 1100, "height": 800})
    page.set_default_timeout(PATIENCE_MS)
    urls: list[str] = []
    complaints: list[str] = []
    page.on("request", lambda request: urls.append(request.url))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("console", lambda message: complaints.append(message.text))
    yield page
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    assert [url for url in urls if not url.startswith(urls[0])] == []
    assert [it for it in complaints if not it.startswith("Failed to load resource")] == []


def visit(page: Page, cluster: dblsh.LocalCluster) -> None:
    origin = f"http://{cluster.coordinators[0].address}/"

    def from_source(route: Route) -> None:
        name = FILES[route.request.url.removeprefix(origin)]
        headers = route.fetch().headers
        del headers["content-length"]
        route.fulfill(headers=headers, body=(SOURCE / name).read_bytes())

    if os.environ.get("DBLSH_PAGE_FROM_SOURCE"):
        for path in FILES:
            page.route(origin + path, from_source)
    reply = page.goto(origin)
    assert reply and "default-src 'none'" in reply.headers["content-security-policy"]


def photograph(page: Page, name: str) -> None:
    if folder := os.environ.get("DBLSH_PAGE_SHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def search(page: Page, outcome: str) -> None:
    page.get_by_role("button", name="Search").click()
    expect(page.locator("#outcome")).to_contain_text(outcome)


@pytest.mark.dblsh(workers=3)
def test_it_follows_a_cluster_from_health_to_silence(
    page: Page, dblsh_cluster: dblsh.LocalCluster, random: np.random.Generator
) -> None:
    images = dblsh_cluster.client.create("images", 16, shards=4)
    images.upsert(range(1200), random.random((1200, 16)))
    images.tune(random.random((200, 16)))
    images.search(random.random(16))
    banner, shards = page.locator("#banner"), page.locator(".shard")

    visit(page, dblsh_cluster)
    expect(banner).to_contain_text("All is well")
    expect(page.locator("#nodes").get_by_text("✓ up")).to_have_count(4)
    expect(page.locator("#nodes tr", has_text="★ leader")).to_contain_text(
        dblsh_cluster.coordinators[0].address
    )
    expect(page.locator("#collections")).to_contain_text("1,200")
    expect(page.locator("#collections")).to_contain_text("1.000 for 0.95 asked (tuned)")
    expect(page.locator("#collections")).to_contain_text("at k=10")
    expect(page.locator("#traffic")).to_contain_text("0%")
    expect(shards.filter(has_text="★")).to_have_count(4)
    photograph(page, "healthy")

    shards.first.click()
    page.get_by_label("Filter").fill('{"half typed')
    worker = dblsh_cluster.workers[1]
    worker.kill()
    expect(banner).to_contain_text(worker.address)
    expect(page.locator("#nodes tr", has_text=worker.address)).to_contain_text("down")
    expect(shards.filter(has_text="✕").filter(has_text="★")).to_have_count(4)
    expect(page.locator(".replicas")).to_contain_text("its worker is down")
    expect(page.get_by_label("Filter")).to_have_value('{"half typed')
    expect(page.get_by_label("Filter")).to_be_focused()
    photograph(page, "worker-down")

    dblsh_cluster.coordinators[0].kill()
    expect(banner).to_contain_text("unreachable")
    photograph(page, "unreachable")
    dblsh_cluster.start_all()
    expect(banner).to_contain_text("All is well")


def test_a_search_shows_payloads_as_text_and_rounds_nothing(
    page: Page, shared_cluster: dblsh.LocalCluster, points: dblsh.Collection
) -> None:
    odd, last = 2**53 + 1, 2**64 - 1
    payloads = [{"note": MARKUP, "n": odd}, {"n": odd - 1, "payload": {"a": '}"{\\'}}, None]
    points.upsert([last, 1, 2], [[0, 0], [3, 4], [6, 8]], payloads)
    rows = page.locator("#results tbody tr")

    visit(page, shared_cluster)
    search(page, "3 neighbours of point 1 ")
    page.get_by_label("Id of the point").fill(str(last))
    search(page, f"3 neighbours of point {last} ")
    expect(rows.nth(0)).to_contain_text("<b>bold</b>")
    expect(rows.nth(0)).to_contain_text(f'"n":{odd}')
    expect(rows.nth(1)).to_contain_text(r'"payload":{"a":"}\"{\\"}}')
    expect(page.locator("#results img, #results b")).to_have_count(0)
    page.emulate_media(color_scheme="dark")
    photograph(page, "search")

    page.get_by_label("Id of the point").fill("3")
    search(page, "No point has the id 3.")
    page.get_by_label("Search by").select_option("vector")
    for vector, outcome in (("1, <i>", "“<i>”"), ("1 2 3", "3 dimensions"), ("[3, 4]", "3 neigh")):
        page.locator("#vector").fill(vector)
        search(page, outcome)
    page.get_by_label("Filter").fill("{n: 1}")
    search(page, "The filter is not JSON")
    page.get_by_label("Filter").fill(f'{{"n": {odd}}}')
    search(page, "1 neighbour in")
    expect(rows).to_contain_text(str(last))


def test_text_ids_stay_text(
    page: Page, shared_cluster: dblsh.LocalCluster, client: dblsh.Client
) -> None:
    ids = [MARKUP, " 007 ", '=1+"1"', "two\nlines", '","payload":{']
    client.create("named", dim=1, ids="text").upsert(ids, [[row] for row in range(len(ids))])

    visit(page, shared_cluster)
    page.get_by_label("Id of the point").fill(MARKUP)
    search(page, f"5 neighbours of point {MARKUP} ")
    assert page.locator("#results td.text-id").all_inner_texts() == ids
    expect(page.locator("#results img, #results b, #outcome img, #outcome b")).to_have_count(0)
    page.get_by_label("Id of the point").fill("007")
    search(page, "No point has the id 007.")
    page.get_by_label("Id of the point").fill(" 007 ")
    page.get_by_label("Filter").fill('{"<b>colour</b>": 1}')
    search(page, "<b>colour</b>")


def test_trouble_is_found_among_hundreds_of_shards(
    page: Page, shared_cluster: dblsh.LocalCluster, points: dblsh.Collection
) -> None:
    def enlarge(route: Route) -> None:
        cluster = route.fetch().json()
        model, workers = cluster["shards"][0], cluster["workers"]
        workers[0].update(zone=MARKUP, draining=True)

        def shard(number: int) -> dict[str, Any]:
            replicas = [{**model["replicas"][0], "worker": it["address"]} for it in workers]
            replicas[0]["change"] = {7: "leaving", 8: "joining"}.get(number)
            replicas[0]["problem"] = MARKUP if number == 599 else None
            return {**model, "shard": number, "leader": workers[1]["address"], "replicas": replicas}

        route.fulfill(json={**cluster, "problems": [MARKUP], "shards": [*map(shard, range(600))]})

    page.route("**/v1/cluster", enlarge)
    visit(page, shared_cluster)
    expect(page.locator("#banner li")).to_have_text(MARKUP)
    expect(page.locator("#nodes tr", has_text=MARKUP)).to_contain_text("draining")
    expect(page.locator(".shard").first).to_contain_text("599")
    photograph(page, "many-shards")
    page.get_by_label("Only those that need attention").check()
    expect(page.locator(".shard")).to_contain_text(["↓", "↑", "✕"])
    expect(page.locator(".shard")).to_have_count(3)

    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 380
    photograph(page, "narrow")


def test_it_asks_for_a_key(page: Page, shared_cluster: dblsh.LocalCluster) -> None:
    def guard(route: Route) -> None:
        if route.request.headers.get("authorization") == "Bearer right":
            route.fulfill(response=route.fetch())
        else:
            route.fulfill(status=401, json={"error": {"code": "unauthenticated", "message": "no"}})

    page.route("**/v1/**", guard)
    visit(page, shared_cluster)
    expect(page.locator("#banner")).to_contain_text("needs an API key")
    photograph(page, "key")
    for key, words in (("wrong", "was refused"), ("right", "All is well")):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("#banner")).to_contain_text(words)
    page.reload()
    expect(page.locator("#collections")).to_contain_text("None yet")


def test_it_lists_fields_and_counts_their_values_as_text(
    page: Page, shared_cluster: dblsh.LocalCluster, points: dblsh.Collection
) -> None:
    payloads = [{MARKUP: MARKUP, "n": 1}, {MARKUP: [MARKUP, 2**53 + 1], "n": 2}, {MARKUP: 0}]
    points.upsert([1, 2, 3], np.zeros((3, 2)), payloads)
    visit(page, shared_cluster)
    page.get_by_role("button", name="List fields").click()
    expect(page.locator("#fields td")).to_have_text(
        [MARKUP, "string, number", "3", "n", "number", "2"]
    )
    page.get_by_label("Filter").fill('{"n": {"$gt": 0}}')
    page.locator(".field").first.click()
    expect(page.locator("#values td")).to_have_text([json.dumps(MARKUP), "2", str(2**53 + 1), "1"])
    expect(page.locator("#fields-section img")).to_have_count(0)
    photograph(page, "fields")


def test_it_shows_disk_and_memory_and_fits_a_phone(page, dblsh_cluster):
    dblsh_cluster.client.create("a-collection-with-a-rather-long-name-" * 2, 16, shards=4)
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, dblsh_cluster)
    expect(page.locator("#nodes [data-title=Disk]").first).to_contain_text("iB of ")
    expect(page.locator("#nodes [data-title=Memory]").last).to_contain_text("MiB")
    page.locator(".shard").first.click()
    overflows = "it => it.scrollWidth > it.clientWidth"
    for part in ("html", "#nodes", "#collections", ".replicas"):
        assert not page.locator(part).evaluate(overflows), part
    photograph(page, "phone")
