"""The server's routes, and whom it refuses. Only loopback is ever bound."""

import json
import socket

import pytest
from ui.fake_backend import FakeBackend, fetch, serving

from autocalib.errors import InputError
from autocalib.files.yaml_io import read_yaml
from autocalib.share import share_path
from autocalib.ui.access import access_for
from autocalib.ui.server import ACTIONS, PageServer


@pytest.fixture
def server():
    with serving() as server:
        yield server


def test_each_button_is_one_service_call(server):
    own = f"http://127.0.0.1:{server.port}"
    for action in ACTIONS:
        answer = fetch(server.port, "POST", f"/call/{action}", Origin=own, Sec_Fetch_Site="same-origin")
        assert json.loads(answer.text) == {"success": True, "message": "Accepted."}
    for method, path in (("GET", "/call/start"), ("POST", "/call/solve"), ("POST", "start"), ("POST", "/")):
        assert fetch(server.port, method, path).status == 404
    assert server.backend.calls == list(ACTIONS)


def test_other_origins_and_host_names_are_refused(server):
    port = server.port
    foreign = [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": f"http://127.0.0.1:{port}.other.example"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
        {"Host": "localhost.other.example"},
        {"Host": "other.example@localhost"},
        {"Host": "192.0.2.1"},
        {"Host": ""},
    ]
    for headers in foreign:
        for method, path in (("POST", "/call/start"), ("GET", "/status"), ("GET", "/camera/left")):
            assert fetch(port, method, path, **headers).status == 403, headers
    assert server.backend.calls == []
    for host in ("localhost:9000", "LOCALHOST", "[::1]:80", "127.0.0.1"):
        assert fetch(port, "GET", "/status", Host=host, Origin=f"http://{host}").status == 200
    linked = fetch(port, "GET", "/", Sec_Fetch_Site="cross-site")
    assert linked.status == 200
    assert "frame-ancestors 'none'" in linked.getheader("Content-Security-Policy")


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7", "2001:db8::7", "::ffff:192.0.2.7"])
def test_any_address_but_loopback_gets_a_fresh_token(address):
    access = access_for(address)
    assert len(access.token) >= 20
    assert access.token != access_for(address).token
    assert access.url(80).endswith(f":80/?token={access.token}")
    assert [access.accepts(token) for token in (access.token, "", access.token[:-1], "é")] == [1, 0, 0, 0]
    hosts = socket.gethostname(), "192.0.2.7:80", "192.0.2.8:80", "other.example"
    assert [access.knows_host(host, "::ffff:192.0.2.7") for host in hosts] == [1, 1, 0, 0]


def test_loopback_needs_no_token_unless_it_has_a_further_name():
    assert [access_for(address, [""]).token for address in ("127.0.0.1", "localhost", "::1")] == [""] * 3
    assert access_for("::1").url(80) == "http://[::1]:80/"
    assert access_for("127.0.0.1", ["robot.example"]).token


def test_a_token_guards_every_route(tmp_path):
    token = "0123456789abcdef"
    (tmp_path / "token").write_text(f"{token}\r\n", encoding="utf-16")
    with serving(hosts=[" Robot.Example:443"], token_file=tmp_path / "token") as server:
        port = server.port
        routes = [("GET", path) for path in ("/", "/page.js", "/status", "/camera/left", "/report/1")]
        for method, path in (*routes, ("POST", "/call/start"), ("POST", "/call/cancel")):
            assert fetch(port, method, path).status == 401
            assert fetch(port, method, f"{path}?token=no", Cookie=f"autocalib_{port}=no").status == 401
        login = fetch(port, "GET", f"/?token={token}", Host="robot.example")
        cookie, *flags = login.getheader("Set-Cookie").split("; ")
        assert (login.status, "HttpOnly" in flags) == (303, True)
        own = {"Cookie": f'broken"; {cookie}', "Host": "robot.example"}
        assert fetch(port, "POST", "/call/start", Origin="https://other.example", **own).status == 403
        assert fetch(port, "POST", "/call/check", Origin="https://robot.example", **own).status == 200
        assert server.backend.calls == ["check"]


def test_only_the_reports_of_the_history_are_served(server, tmp_path):
    (tmp_path / "report.html").write_text("the report")
    server.backend.shown["history"] = [{"id": "a", "path": str(tmp_path)}, {"id": "b", "path": "/missing"}]
    report = fetch(server.port, "GET", "/report/a")
    assert report.text == "the report"
    assert report.getheader("Content-Security-Policy").startswith("sandbox")
    for path in ("/report/b", f"/report/{tmp_path}", "/report/a/../a", "/../server.py", "/server.py"):
        assert fetch(server.port, "GET", path).status == 404


def test_idle_connections_do_not_hold_up_stop(server):
    idle = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(20)]
    assert fetch(server.port, "POST", "/call/cancel").status == 200
    for connection in idle:
        connection.setblocking(False)
        with connection, pytest.raises(BlockingIOError):
            connection.recv(1)  # still open, so Stop did not wait for it to time out


def test_bad_settings_name_their_cure(server, tmp_path):
    (tmp_path / "token").write_text("short")
    for arguments, words in (
        (("robot",), "not an IP address"),
        (("127.0.0.1", ["http://robot/"]), "not a host name"),
        (("127.0.0.1", [], tmp_path / "token"), "no usable token"),
        (("127.0.0.1", [], tmp_path / "absent"), "cannot be read"),
    ):
        with pytest.raises(InputError, match=words):
            access_for(*arguments)
    for port in (server.port, 70_000):
        with pytest.raises(InputError, match="another port"):
            PageServer(FakeBackend(), access_for("127.0.0.1"), port)


def test_the_rviz_config_fits_the_simulated_humanoid():
    from autocalib.config import load_config
    from autocalib.robot.description import robot_for

    config = load_config(share_path("config", "humanoid.yaml"))
    manager = read_yaml(share_path("config", "calibrate.rviz"))["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == robot_for(config).root
    topics = [display["Topic"]["Value"] for display in manager["Displays"] if "Topic" in display]
    assert topics == ["calibrate/plan", *(f"calibrate/debug/{camera}" for camera in config.cameras)]
