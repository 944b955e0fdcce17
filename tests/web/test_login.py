"""The page's login, and the guard on its forms."""

import asyncio
import sys
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from smtpbridge.web import login as module
from smtpbridge.web.settings import HttpSettings
from tests.harness.bridge import run
from tests.web.site import PASSWORD, login, put


@pytest.fixture
def delays(monkeypatch):
    """The seconds for which the login would have slept."""
    slept = []

    async def sleep(seconds):
        slept.append(seconds)

    monkeypatch.setattr(module, "asyncio", SimpleNamespace(sleep=sleep))
    return slept


async def test_nothing_is_shown_or_done_without_the_login(site, delays, capsys):
    (held,) = await put(site.store, {"state": "held"})
    form = await site.form(held) | {"verb": "cancel"}
    malformed = [{"Authorization": value} for value in ("Basic", "Basic é", "Basic A", f"Bearer {PASSWORD}")]

    for headers in [{}, login(password="wrong"), login(password=""), login(user="ops"), *malformed]:
        for path in ("/", f"/?id={held}", "/?format=csv"):
            answer = await site.request(path, headers=headers)
            assert (answer.status, answer.headers["WWW-Authenticate"][:6]) == (401, "Basic ")
        assert await site.status(method="POST", data=form, headers=headers) == 401

    assert await site.state(held) == "held"
    logged = capsys.readouterr().err
    assert "wrong login" in logged
    assert PASSWORD not in logged


async def test_a_reload_changes_the_password_or_removes_the_page(site):
    await site.reload(http={"user": "night", "password": "another"})
    assert await site.status(headers=login()) == 401
    assert await site.status(headers=login("night", "another")) == 200

    await site.reload(http={})
    for method in ("GET", "POST", "PUT"):
        for headers in ({}, login("night", "another"), login(password=""), login(password="None")):
            assert await site.status(method=method, headers=headers) == 404


async def test_wrong_logins_are_slowed_and_then_forgotten(delays):
    now = 0
    guard, settings = module.Login(lambda: now), HttpSettings(password=PASSWORD)

    async def refused(headers):
        with pytest.raises(web.HTTPUnauthorized):
            await guard.require(make_mocked_request("GET", "/", headers), settings)

    for _ in range(13):
        await refused(login(password="wrong"))
        await refused({})
    now += 301
    await refused(login(password="wrong"))

    assert delays == [0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8, 0]


async def test_the_right_login_never_waits_for_wrong_ones(site, monkeypatch):
    waiting, release = asyncio.Queue(), asyncio.Event()

    async def sleep(seconds):
        waiting.put_nowait(seconds)
        await release.wait()

    monkeypatch.setattr(module, "asyncio", SimpleNamespace(sleep=sleep))
    wrong = asyncio.gather(*(site.status(headers=login(password="wrong")) for _ in range(6)))
    for _ in range(6):
        await waiting.get()

    assert await site.status(headers=login()) == 200
    release.set()
    assert await wrong == [401] * 6


async def test_a_form_needs_its_own_token_and_its_own_site(site):
    held, other = await put(site.store, {"state": "held"}, {"state": "held"})
    form = await site.form(held) | {"verb": "cancel"}

    for forged in ({"token": ""}, {"token": "é"}, {"token": (await site.form(other))["token"]}):
        assert (await site.post(form | forged)).status == 403
    for origin in ("cross-site", "same-site"):
        assert (await site.post(form, {"Sec-Fetch-Site": origin})).status == 403
    assert (await site.post(b"\xff\x00=%ff")).status == 403
    assert (await site.post(form | {"verb": "delete"})).status == 400
    await site.page(**form)
    assert await site.state(held) == "held"

    through_a_proxy = {"Host": "10.0.0.5:8025", "Origin": "https://sms.example.org"}
    assert (await site.post(form, through_a_proxy)).status == 303
    assert await site.state(held) == "cancelled"


async def test_jinja_is_not_loaded_with_the_server():
    code = "import sys, smtpbridge.service.process, smtpbridge.web.server; print('jinja2' in sys.modules)"
    assert (await run(sys.executable, "-c", code)).stdout == "False\n"
