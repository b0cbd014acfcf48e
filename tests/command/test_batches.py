"""Several files, ids or tags in one command. Most runs here are only started, on a server without workers."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from types import SimpleNamespace
from unittest.mock import patch

import pytest

import morphomodes as mm
from morphomodes.client import ServerError
from morphomodes.parameters.run import RunParameters
from morphomodes.pipeline.payload import payload
from morphomodes_cli import main
from morphomodes_cli.embedded import WORKING
from morphomodes_cli.orders import Order, folder_name
from morphomodes_cli.sending import Sender
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.s3 import S3Store
from tests.support.relay import relay
from tests.support.site import COMMAND, environment, morphomodes, running_site, site_with_roots, small_embryo

QUICK = ("--until", "modes", "--l-max", "2", "--no-report-figures")


@pytest.fixture(scope="module")
def idle_site(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("idle"), workers=()) as running:
        yield running


@pytest.fixture
def me(idle_site):
    with idle_site.user() as made:
        yield made


@pytest.fixture(autouse=True)
def ten(tmp_path, monkeypatch):
    """The working directory has a folder of ten exports, of which the fourth is empty."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ten").mkdir()
    for number in range(10):
        (tmp_path / f"ten/e{number}.csv").write_bytes(b"" if number == 3 else small_embryo(number % 2))
    return [f"ten/e{number}.csv" for number in range(10)]


def call(user, *arguments, status=0, server=None):
    """The command in this process, which spares each call the second that it takes to start."""
    out, err = StringIO(), StringIO()
    words = ["morphomodes", *map(str, arguments), "--server", server or user.address, "--key", user.key]
    with (
        patch.object(sys, "argv", words),
        patch.object(main.stopping, "unwind_at_signals"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as end,
    ):
        main.main()
    assert end.value.code == status, err.getvalue()
    printed = out.getvalue()
    return SimpleNamespace(
        lines=printed.splitlines(), err=err.getvalue(), json=json.loads(printed) if "--json" in arguments else None
    )


def listed(user, kind, field="name"):
    return [item[field] for item in reversed(user.ok("GET", f"/v1/{kind}")["items"])]


def refusal(status, code):
    return status, json.dumps({"code": code, "detail": f"Refused for {code}."}).encode()


def test_a_bad_file_fails_alone_by_name_and_the_others_start(me, ten):
    done = call(me, "submit", *ten, "gone.csv", "--batch", status=1)
    good = [f"e{number}.csv" for number in range(10) if number != 3]
    assert done.lines == listed(me, "runs", "id")
    assert listed(me, "runs") == listed(me, "datasets") == good
    assert "Error: ten/e3.csv is empty" in done.err
    assert done.err.endswith("Failed, 2 of 11: ten/e3.csv, gone.csv\n")


def test_json_says_which_file_of_a_folder_gave_which_run_or_error(me, ten, tmp_path):
    for name in ("README.txt", ".hidden.csv", "~$book.xlsx"):
        (tmp_path / "ten" / name).write_text("Fed the fish.")
    (tmp_path / "nothing").mkdir()
    done = call(me, "submit", "ten", "nothing", "x" * 300, "--batch", "--json", status=1)
    assert [each["inputs"][0] for each in done.json] == [*ten, "nothing", "x" * 300]
    assert [index for index, each in enumerate(done.json) if "error" in each] == [3, 10, 11]
    assert [each["job"]["item"] for each in done.json if "id" in each] == listed(me, "runs", "id")
    assert "as no export: README.txt\n" in done.err


def test_folders_with_one_file_of_tracks_each_stay_whole(me, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        shutil.copy("ten/e0.csv", name)
        (tmp_path / name / "weights.csv").write_text("fish,grams\n1,2\n")
    call(me, "submit", "a", "b", "--batch")
    assert listed(me, "runs") == ["a", "b"]


def test_a_file_that_is_too_large_or_refused_fails_alone(idle_site, me, ten, tmp_path):
    (tmp_path / "large.csv").write_bytes(small_embryo() * 20)
    idle_site.user(admin=True).ok("PATCH", f"/v1/users/{me.name}", json={"storage_quota": 10 * len(small_embryo())})
    done = call(me, "upload", "large.csv", ten[3], ten[0], "--json", status=1)
    assert [each.get("error", {}).get("code") for each in done.json] == ["limit-exceeded", "unreadable-file", None]

    def as_a_proxy(method, path):
        return (413, b"<html>Too large</html>") if "e1.csv" in path else None

    with relay(me, refuse=as_a_proxy) as address:
        done = call(me, "submit", ten[1], ten[2], "--batch", status=1, server=address)
    assert "Error: ten/e1.csv: " in done.err
    assert listed(me, "runs") == ["e2.csv"]


def test_without_batch_one_refused_file_leaves_nothing_but_what_was_there(me, ten):
    [mine] = call(me, "upload", ten[0]).lines
    assert "e3.csv is empty" in call(me, "submit", *ten, status=1).err
    with relay(me, refuse=lambda method, path: "e2.csv" in path and refusal(422, "invalid-request")) as address:
        for command in (["submit", mine], ["run", "--out", "out"]):
            assert "ten/e2.csv: Refused" in call(me, *command, *ten[:3], status=2, server=address).err
    assert listed(me, "datasets", "id") == [mine]


@pytest.mark.parametrize("command", [["submit"], ["run", "--out", "out"]], ids=lambda words: words[0])
def test_trouble_for_all_stops_at_once_and_says_what_had_started(me, ten, command):
    def after_two(method, path):
        return path == "/v1/runs" and len(listed(me, "runs")) == 2 and refusal(403, "storage-quota")

    with relay(me, refuse=after_two) as address:
        done = call(me, *command, *ten, "--batch", "--json", status=3, server=address)
    runs = listed(me, "runs", "id")
    assert (done.json["error"]["code"], listed(me, "datasets")) == ("storage-quota", ["e0.csv", "e1.csv"])
    assert [each.get("id") for each in done.json["results"]] == runs + [None] * 8
    assert f"ten/e1.csv gave {runs[1]}" in done.err
    assert "Not done, 8 of 10: ten/e2.csv" in done.err


def test_a_full_queue_leaves_no_dataset_without_its_run(idle_site, me, ten):
    idle_site.user(admin=True).ok("PATCH", f"/v1/users/{me.name}", json={"job_quota": 2})
    with me.client(patience=0) as client, pytest.raises(ServerError, match="2 jobs"):
        Sender(client, {}, []).run(Order(ten[:1], RunParameters()), lambda *_: None)
    assert listed(me, "datasets") == []


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--l-max", "0"], 2), (["--tag", "x" * 201], 2), (["--project", "none"], 1)]
)
def test_a_wrong_option_is_said_once_and_nothing_is_sent(me, ten, arguments, status):
    assert call(me, "submit", *ten, "--batch", *arguments, status=status).err.count("Error:") == 1
    assert listed(me, "datasets") == []


def test_a_wrong_or_read_only_key_is_said_once(me, ten):
    for key in ("mm_wrong", me.ok("POST", "/v1/keys", json={"name": "r", "read_only": True})["key"]):
        other = SimpleNamespace(address=me.address, key=key)
        assert call(other, "submit", *ten, "--batch", status=3).err.count("Error:") == 1


@pytest.mark.parametrize("route", ["/v1/datasets", "/v1/runs"])
def test_a_signal_just_as_the_server_has_made_something_leaves_no_dataset_without_its_run(me, ten, route):
    made, launched = [], threading.Event()

    def at_the_second(method, path, answer):
        made.extend([path] * (method == "POST" and path.startswith(route)))
        if len(made) == 2 and method == "POST" and launched.wait():
            process.send_signal(signal.SIGTERM)
        return answer.status_code, answer.content

    with relay(me, at_the_second) as address:
        variables = environment(**me.variables | {"MORPHOMODES_SERVER": address})
        process = subprocess.Popen([*COMMAND, "submit", *ten, "--batch"], stdout=subprocess.PIPE, env=variables)
        launched.set()
        printed, _ = process.communicate()
    assert process.returncode == 143
    assert printed.decode().split() == listed(me, "runs", "id")
    assert listed(me, "datasets") == ["e0.csv"]


def test_ids_reach_a_script_while_a_terminal_shows_the_bar(me, ten):
    ours, theirs = pty.openpty()
    variables = environment(**me.variables, TERM="xterm")
    done = subprocess.run([*COMMAND, "upload", ten[0]], stdout=subprocess.PIPE, stderr=theirs, env=variables)
    os.close(ours), os.close(theirs)
    assert done.stdout.decode().split() == listed(me, "datasets", "id") != []


@pytest.mark.parametrize("change", [b"", small_embryo() * 2], ids=["shrinks", "grows"])
def test_a_file_that_changes_while_it_is_sent_is_named(embryo, change):
    with payload(embryo) as file:
        assert file.size
        embryo.write_bytes(change)
        with pytest.raises(mm.FormatError, match=r"embryo\.csv changed"):
            list(file.chunks(lambda *_: None))


def test_each_row_of_a_sheet_is_a_run_whose_dataset_a_study_can_use(me, tmp_path):
    (tmp_path / "ten/sheet.csv").write_text(
        "file;group;name;frame interval [min];dorsal;Notes\n"
        "e0.csv;control;first;2,5;1,0,0;pale\ngone.csv;control;;;;\ne1.csv;mutant;;;;\n"
    )
    arguments = "--batch", "--frame-interval", "7", "--metadata", "scope=A"
    assert "gone.csv" in call(me, "submit", "ten/sheet.csv", *arguments, status=1).err
    assert listed(me, "runs") == ["first", "e1.csv"]
    assert [each["dorsal"] for each in listed(me, "runs", "parameters")] == [[1, 0, 0], None]
    assert [each["frame_interval"] for each in listed(me, "datasets", "parameters")] == [2.5, 7]
    assert listed(me, "datasets", "metadata") == [
        {"scope": "A", "group": "control", "name": "first", "dorsal": "1,0,0", "Notes": "pale"},
        {"scope": "A", "group": "mutant"},
    ]
    me.start("studies", datasets=listed(me, "datasets", "id"))
    assert listed(me, "studies") == ["control, mutant"]


def test_a_project_goes_by_its_name_unless_that_is_unknown_or_ambiguous(me, ten):
    screen, first, second = (me.start("projects", name=name)["id"] for name in ("Screen µ", "twin", "twin"))
    call(me, "submit", ten[0], "--project", "Screen µ")
    call(me, "upload", ten[1], "--project", first)
    with me.client() as client:
        again = client.reingest(client.upload(ten[2], project="Screen µ"), project=me.name)
        client.coarsen(again, project=me.name)
        assert listed(me, "datasets", "project") == [screen, first, screen, client.project_id()]
    assert len(call(me, "list", "datasets", "--project", "Screen µ").lines) == 2
    assert "Choose from 'Screen µ', " in call(me, "list", "--project", "screen", status=1).err
    assert f"{second} (of {me.name}), {first}" in call(me, "upload", ten[0], "--project", "twin", status=2).err


def test_several_ids_or_a_tag_are_shown_and_cancelled_and_one_bad_id_stops_nothing(me, ten):
    runs = call(me, "submit", *ten[:3], "--batch", "--tag", "may").lines
    [other] = call(me, "submit", ten[4], "--tag", "june").lines
    assert call(me, "status", runs[0]).lines == ["queued"]
    assert call(me, "status", "--tag", "may").lines == [f"{run}\tqueued\te{n}.csv" for n, run in enumerate(runs)]
    done = call(me, "cancel", "run-0", runs[0], "nonsense", runs[0], status=1)
    assert (done.lines, done.err.count("Error:")) == ([f"{runs[0]}\tcancelled\te0.csv"], 2)
    call(me, "cancel", "--tag", "may", "--project", me.name)
    shown = call(me, "status", other, *runs, "--json", status=1).json
    assert [(each["id"], each["state"]) for each in shown] == [(other, "queued"), *((run, "cancelled") for run in runs)]
    assert "Nothing in your projects has the tag 'july'" in call(me, "status", "--tag", "july", status=1).err


def test_a_tag_cancels_a_colleague_s_work_only_in_a_project_that_is_named(idle_site, me, ten):
    colleague = idle_site.user()
    colleague.ok(
        "PUT",
        f"/v1/projects/{colleague.ok('GET', '/v1/me')['default_project']}/members/{me.name}",
        json={"role": "editor"},
    )
    [theirs], [mine] = (call(each, "submit", ten[0], "--tag", "test").lines for each in (colleague, me))
    assert [line.split()[0] for line in call(me, "cancel", "--tag", "test").lines] == [mine]
    assert [line.split()[0] for line in call(me, "cancel", "--tag", "test", "--project", colleague.name).lines] == [
        theirs
    ]


def test_several_ids_are_deleted_in_an_order_that_works(me, ten):
    runs = call(me, "submit", *ten[:2], "--batch").lines
    datasets, step = listed(me, "datasets", "id"), listed(me, "modes", "id")[0]
    done = call(me, "delete", *datasets, step, "run-0", runs[0], "--json", status=1)
    assert [each["state"] for each in done.json] == ["deleted", "failed", "deleted", "failed", "deleted"]
    assert (listed(me, "runs", "id"), listed(me, "datasets", "id")) == (runs[1:], datasets[1:])


def test_a_tag_and_an_age_delete_in_one_project_after_a_dry_run(me, ten):
    me.start("projects", name="screen")
    [run] = call(me, "submit", ten[0], "--tag", "old").lines
    call(me, "cancel", run, *listed(me, "datasets", "id"))
    kept = call(me, "submit", ten[1], "--tag", "old", "--project", "screen").lines + call(me, "submit", ten[2]).lines
    for wrong in ([], [run, "--dry-run"], [run, "--older-than", "1"], [run, "--tag", "old"], ["--tag", ""]):
        call(me, "delete", *wrong, status=2)
    assert call(me, "delete", "--tag", "old", "--older-than", "1").lines == []
    rehearsed = call(me, "delete", "--tag", "old", "--dry-run")
    assert f"{run}\te0.csv" in rehearsed.lines
    assert call(me, "delete", "--older-than", "0", "--dry-run").lines == rehearsed.lines  # the other is unfinished
    assert listed(me, "runs", "id") == [run, *kept]
    assert call(me, "delete", "--tag", "old").lines == rehearsed.lines
    assert (listed(me, "runs", "id"), listed(me, "datasets")) == (kept, ["e1.csv", "e2.csv"])


@pytest.mark.parametrize(
    ("name", "folder"),
    [("../../x", "_.._x"), ("..", "embryo"), ("NUL", "_NUL"), ("a\x1b:b\n", "a _b_"), ("µ" * 200, "µ" * 75)],
)
def test_any_name_makes_one_folder(name, folder):
    assert folder_name(name) == folder


@pytest.mark.slow
def test_several_downloads_get_a_folder_each_and_a_failed_run_stops_nothing(user, ten, tmp_path):
    (tmp_path / "bad.csv").write_text("no,tracks\n1,2\n")
    (tmp_path / "sheet.csv").write_text("file,name\nbad.csv,\nten/e0.csv,../up\nten/e0.csv,twin\nten/e1.csv,Twin\n")
    runs = call(user, "submit", "sheet.csv", "--batch", "--tag", "may", *QUICK).lines
    done = call(user, "download", "--tag", "may", "--out", "out", status=1)
    folders = ["_up", f"twin-{runs[2]}", f"Twin-{runs[3]}"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(folders)
    assert {f"out/{name}/report.html" for name in folders} <= set(done.lines)
    assert f"Error: {runs[0]}: The ingest step for 'bad.csv' failed" in done.err
    states = [line.split("\t")[1] for line in call(user, "status", *runs, "--wait", status=1).lines]
    assert states == ["failed", *["succeeded"] * 3]
    done = call(user, "upload", "bad.csv", ten[0], "--wait", status=1)
    assert done.lines == listed(user, "datasets", "id")[-1:]


@pytest.mark.slow
def test_a_local_batch_takes_a_folder_that_holds_its_results_and_a_sheet(tmp_path):
    for number in (1, 2, 4, 5, 6, 7, 8, 9):
        (tmp_path / f"ten/e{number}.csv").unlink()
    (tmp_path / "ten/out").mkdir()
    (tmp_path / "sheet.csv").write_text("file,name,frame_interval\ngone.csv,,\nten/e0.csv,slow/1,5\n")
    done = morphomodes("run", "ten", "sheet.csv", "--batch", "--out", "ten/out", *QUICK, status=1)
    assert done.stdout.splitlines() == [str(tmp_path / f"ten/out/{name}/report.html") for name in ("e0", "slow_1")]
    assert mm.Modes.load(tmp_path / "ten/out/slow_1/modes.npz").times[1] == 5
    assert done.stderr.endswith("Failed, 2 of 4: ten/e3.csv, gone.csv\n")


def test_in_place_sends_paths_and_one_outside_the_roots_fails_alone(ten, embryo, tmp_path):
    with site_with_roots(tmp_path / "data", [tmp_path / "ten"], []) as (site, user):
        done = call(user, "submit", embryo.name, "ten", "--in-place", "--batch", "--json", status=1)
        assert [index for index, each in enumerate(done.json) if "error" in each] == [0]
        assert done.json[0]["error"]["code"] == "outside-roots"
        call(user, "upload", "ten/../ten/e0.csv", "--in-place")
        addresses = [files[0]["address"] for files in listed(user, "datasets", "files")]
        assert addresses == [str(tmp_path / name) for name in (*ten, ten[0])]
        assert site.backend.store.keys("uploads/") == []


def test_a_run_of_an_address_records_it_and_a_sheet_may_list_addresses(servers, tmp_path):
    theirs = servers.settings()
    (bucket := S3Store(Settings(**theirs))).prepare()
    bucket.write("lab/e.csv", [small_embryo()])
    top, keys = f"s3://{theirs['s3_bucket']}/lab", ("s3_endpoint", "s3_access_key", "s3_secret_key")
    (tmp_path / "sheet.csv").write_text(f"file\n{top}/gone.csv\n{top}/e.csv\n")
    with site_with_roots(tmp_path / "data", [top], WORKING, imports={key: theirs[key] for key in keys}) as (_, user):
        call(user, "run", f"{top}/e.csv", "--out", "first", *QUICK)
        call(user, "run", "--parameters", "first/parameters.json", "--out", "second")
        assert json.loads((tmp_path / "second/parameters.json").read_text())["files"] == [f"{top}/e.csv"]
        assert len(call(user, "submit", "sheet.csv", "--batch", *QUICK, status=1).lines) == 1


def test_an_address_needs_a_server():
    assert "--server" in morphomodes("run", "s3://bucket/e.csv", "--out", "out", status=2).stderr
