"""Readings in and set-points out, with real commands and real processes."""

import asyncio
import json
import os
import random
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

import peeropf
from benchmarks import readings
from bus_node.config.file import load_config
from bus_node.devices.generator.table import Cost
from bus_node.operator import client, updating
from bus_node.operator.updating import LONGEST_LINE, feed
from bus_node.service import answers as backlog
from bus_node.stubs.operator_pb2 import FeedReply, FeedRequest, UpdateRequest
from launcher.runtimes.processes import reserved_ports
from tests.bus_node.service.harness import (
    chain,
    configs_of,
    on_a_loop,
    result_of,
    rewrite,
    serving,
    solved_together,
)
from tests.commands import PEEROPF_BUS, bus_command
from tests.paths import ROOT
from tests.waiting import wait_for

PIPE = subprocess.PIPE


@pytest.fixture
def folders(lay_out):
    return lay_out(chain())


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(*words, **pipes):
            process = stack.enter_context(subprocess.Popen(words, text=True, bufsize=1, **pipes))
            stack.callback(process.kill)
            return process

        yield start


def piped(folder, data, *flags):
    words = [PEEROPF_BUS, "update", folder, "--stdin", *flags]
    return subprocess.run(words, input=data, capture_output=True, timeout=120)


def written(folder):
    return load_config(folder).buses[0]


def answer_for(lines, mw):
    return next(x for x in map(json.loads, lines) if x["load_mw"] == mw)


LINES = [
    (b'\xef\xbb\xbf{"load_mw": 1}\r', None),
    (b"", None),
    (b"load_mw = 2", "not valid JSON"),
    (b'{"load_mw": NaN}', "expected a finite number"),
    (b'{"load_mw": "3"}', "Give a number"),
    (b'{"load_mw": true}', "Give a number"),
    (b'{"load_mw": null}', "Give a number"),
    (b'{"load_wm": 4}', "did you mean `load_mw`"),
    (b"[5]", "expected an object"),
    (b"{}", "nothing to change"),
    (b'{"load_mw": \xff}', "not valid JSON"),
    (b"[" * 9999, "not valid JSON"),
    (b'{"load_mw": ' + b"1" * 400 + b"}", "Give a number"),
    (b'{"load_mw": 6' + b" " * 5 * LONGEST_LINE + b"}", "longer than"),
    (b'{"p_min_mw": 90, "load_mvar": 7}', "90.0 is above p_max_mw"),
    (b'{"p-max-mw": 95, "generator": 2.0, "cost": "0:0,95:1900"}', None),
    (b'{"generator": 0, "p_max_mw": 1}', "a whole number from 1"),
    (b'{"generator": 7, "p_max_mw": 1}', "one of its generators: 2"),
    (b'{"cost": [[0, 0], 1]}', "Give coefficients"),
    (b'{"reactive_cost": [0.01, 0, 0], "open_line": [2]}', None),
    (b'{"close_line": 2, "bus": 2}', None),
    (b'{"\\u001b[2J": 1}', "unknown key"),
    (b'{"load_mw": 66}', None),
]


@pytest.mark.parametrize("up", [True, False])
def test_a_bad_line_is_reported_by_its_number_and_the_rest_go_on(up, folders, serve):
    for folder in folders.values() if up else ():
        serve(folder)
    wait_for(lambda: solved_together(folders) or not up)
    run = piped(folders[2], b"\n".join(line for line, _ in LINES), "--wait")
    errors = dict(re.findall(r"^error: line (\d+): (.*)", run.stderr.decode(), re.MULTILINE))
    due = {str(number): why for number, (_, why) in enumerate(LINES, 1) if why}
    assert errors.keys() == due.keys()
    assert [why for number, why in due.items() if why not in errors[number]] == []
    assert (run.returncode, b"\x1b" in run.stderr) == (2, False)
    assert (
        f"stored up to line {len(LINES)}{'' if up else '; the bus is not'}" in run.stdout.decode()
    )

    bus, (unit,) = written(folders[2]), written(folders[2]).generators
    assert (bus.load_mw, bus.load_mvar, unit.p_min_mw, unit.p_max_mw) == (66, 20, 0, 95)
    assert (unit.cost, unit.reactive_cost) == (Cost((), ((0, 0), (95, 1900))), Cost((0.01, 0, 0)))
    if up:
        assert (result_of(folders[2])["load_mw"], result_of(folders[2])["lines_out"]) == (66, [])


@pytest.mark.parametrize("seed", range(2))
def test_changes_that_go_together_end_as_they_would_one_by_one(seed, lay_out):
    draw, configs = random.Random(seed), configs_of("case9", areas=2)
    key, config = max(configs.items(), key=lambda item: len(item[1].buses))
    together, singly = (lay_out(configs)[key] for _ in range(2))
    rows = [each.row for bus in config.buses for each in bus.generators]

    def change():
        number = draw.choice([draw.uniform(0, 200)] * 4 + [float("nan"), 1e30])
        limit = {
            "generator": draw.choice([*rows, 99]),
            draw.choice(["p_min_mw", "p_max_mw"]): number,
        }
        load = {"bus": draw.choice(config.numbers), "load_mw": number}
        return UpdateRequest(**draw.choice([limit, load, load, limit | load]))

    requests = [change() for _ in range(40)]
    at_once = updating.Feed(together).send(requests)
    in_turn = [updating.Feed(singly).send([each])[0] for each in requests]
    assert [bool(x.error) for x in at_once] == [bool(x.error) for x in in_turn]
    assert 5 < sum(bool(x.error) for x in at_once) < 35
    assert load_config(together).buses == load_config(singly).buses


@pytest.mark.parametrize("seed", range(3))
def test_any_bytes_are_answered_line_by_line(seed, folders, tmp_path):
    draw, lines = random.Random(seed), [line for line, _ in LINES if 2 < len(line) < 100]

    def garbled(line):
        at = draw.randrange(len(line))
        return (
            line[:at]
            + draw.choice([b"", b"9", b"-", b'"', b"e99", b"\0", b"[", b"\xc3"])
            + line[at + 1 :]
        )

    (path := tmp_path / "in").write_bytes(
        b"\n".join(garbled(draw.choice(lines)) for _ in range(500))
    )
    with path.open() as file:
        numbers = [n for replies in feed(folders[2], file.fileno()) for n in replies]
    assert numbers == list(range(1, 501))
    assert load_config(folders[2]).numbers == (2,)


@pytest.mark.slow
def test_streams_outlive_kill_9_and_no_acknowledged_reading_is_lost(folders, serve, start):
    served = {bus: serve(folder) for bus, folder in folders.items()}
    follow = start(PEEROPF_BUS, "follow", folders[3], stdout=PIPE).stdout
    assert json.loads(next(follow)) == wait_for(lambda: solved_together(folders))[3]
    meter, count = start(PEEROPF_BUS, "update", folders[3], "--stdin", stdin=PIPE, stdout=PIPE), 0

    def send(readings):
        nonlocal count
        for count in range(count + 1, count + 1 + readings):  # noqa: B020
            print(json.dumps({"load_mw": 30 + count / 64}), file=meter.stdin)

    def acknowledged():
        return int(re.search(r"\d+", next(meter.stdout))[0])

    for _ in range(2):
        send(300)
        sure = acknowledged()
        served[3].kill()
        served[3].wait()
        assert written(folders[3]).load_mw >= 30 + sure / 64
        served[3] = serve(folders[3])
        send(50)
        wait_for(lambda: acknowledged() == count)
        assert answer_for(follow, 30 + count / 64)["status"] == "solved"
    meter.stdin.close()
    assert meter.wait(60) == 0


def test_a_reading_that_is_held_back_survives_kill_9(folders, serve):
    rewrite(folders[3], service={"update_seconds": 86400.0})
    served = {bus: serve(folder) for bus, folder in folders.items()}
    with peeropf.connect(folders[3]) as bus:
        assert next(bus.follow(120))["load_mw"] == 37.25
        bus.update(load_mw=44)
        served[3].kill()
        served[3].wait()
        assert bus.status()["state"]["status"] == "stale"
        serve(folders[3])
        assert next(bus.follow(120))["load_mw"] == 44


def test_the_commands_in_python(folders, serve):
    with pytest.raises(peeropf.InputError, match=r"bus\.toml cannot be read"):
        peeropf.connect(folders[2] / "nowhere")
    (folders[2] / "day.csv").write_text("period,load_mvar:2\n00:00,15\n")
    rewrite(folders[2], service={"profile": "day.csv"})
    with peeropf.connect(str(folders[2])) as bus:
        assert bus.status() == {"format": 1, "serving": False}
        assert bus.update({"load_mw": np.float32(50)}, cost=np.array([0.1, 20, 0])) == []
        with pytest.raises(TimeoutError):
            next(bus.follow(timeout=0.3))

        for folder in folders.values():
            serve(folder)
        answers = bus.follow(timeout=120)
        assert next(answers)["load_mw"] == 50
        with pytest.raises(peeropf.InputError, match="is above p_max_mw"):
            bus.update(p_min_mw=1000)
        assert bus.update(load_mvar=1) == ["day.csv sets load_mvar:2 after this period"]
        for mw in (51, 52, 53):
            rewrite(folders[2], bus={"shunt_mvar": mw / 10})
            bus.update(load_mw=mw)
        assert written(folders[2]).shunt_mvar == 5.3
        assert (newest := next(bus.follow(120)))["load_mw"] == 53
        assert newest in answers
        assert bus.status()["state"]["generators"] == newest["generators"]
        quiet = bus.follow(timeout=1)
        with pytest.raises(TimeoutError):
            next(quiet), next(quiet)


@pytest.mark.slow
@pytest.mark.parametrize("last_words", ["", "; 1 / 0"])
def test_a_script_ends_although_it_has_closed_nothing(last_words, folders, serve):
    for folder in folders.values():
        serve(folder)
    wait_for(lambda: solved_together(folders))
    script = "import peeropf; bus = peeropf.connect('.'); bus.update(load_mw=9); "
    script += f"answers = bus.follow(); print(next(answers)['load_mw']){last_words}"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=folders[3], capture_output=True, timeout=60
    )
    assert (run.stdout, b"ignored" in run.stderr) == (b"9.0\n", False)


@pytest.mark.slow
def test_a_reader_that_never_reads_holds_up_nothing(lay_out, serve, start):
    (folder,) = lay_out(configs_of("case30", areas=1)).values()
    serve(folder)
    stuck = start(PEEROPF_BUS, "follow", folder, stdout=PIPE)
    with peeropf.connect(folder) as bus:
        first, size = next(stuck.stdout), 0
        stuck.send_signal(signal.SIGSTOP)
        while size < 2**20:
            bus.update(bus=2, load_mw=20 + size % 7 / 100)
            size += len(json.dumps(next(bus.follow(120))))
        bus.update(bus=2, load_mw=25)
        last = next(bus.follow(120))
    stuck.send_signal(signal.SIGCONT)
    assert json.loads(first)["status"] == "solved"
    assert last in map(json.loads, stuck.stdout)
    stuck.stdout.close()
    assert stuck.wait(60) == 0


def test_the_backlog_of_such_a_reader_is_bounded_and_ends_with_the_newest():
    async def unread():
        answers, result = backlog.Answers(), type("", (), {"status": "", "time": "", "updated": 0})
        answers.present = b"first"
        await anext(reader := answers.follow())
        for count in range(1000):
            answers.announce(result, count)
        return [await anext(reader) for _ in range(backlog.BACKLOG)]

    assert asyncio.run(unread()) == list(range(1000 - backlog.BACKLOG, 1000))


@on_a_loop
async def test_one_stream_takes_batch_after_batch_and_a_bad_change_ends_nothing(folders):
    def stream(*batches):
        requests = (FeedRequest(changes=[{"load_mw": mw} for mw in each]) for each in batches)
        with client.channel_to(folders[3]) as channel:
            call = channel.stream_stream(
                f"/{client.SERVICE}/Feed", FeedRequest.SerializeToString, FeedReply.FromString
            )
            return [[bool(x.error) for x in each.replies] for each in call(requests, 60)]

    async with serving(folders, 3):
        refused = await asyncio.to_thread(stream, [1, float("nan")], [], [2])
    assert (refused, written(folders[3]).load_mw) == ([[False, True], [], [False]], 2)


def test_no_update_waits_for_ever_on_a_frozen_bus(folders, serve, monkeypatch):
    served = serve(folder := folders[3])
    with peeropf.connect(folder) as bus:
        wait_for(lambda: bus.status()["serving"])
        bus.update(load_mw=1)
        served.send_signal(signal.SIGSTOP)
        os.waitpid(served.pid, os.WUNTRACED)
        with monkeypatch.context() as impatient:
            impatient.setattr(client, "CHANGE_SECONDS", 0.2)
            with pytest.raises(peeropf.InputError, match=r"did not answer.*may still take"):
                bus.update(load_mw=2)
            with pytest.raises(peeropf.InputError, match=r"did not answer.*may still take"):
                updating.update(folder, UpdateRequest(load_mw=2))
        served.send_signal(signal.SIGCONT)
        assert bus.update(load_mvar=3) == []
    assert written(folder).load_mvar == 3


def test_waiting_ends_although_another_meter_never_stops(folders, serve):
    for folder in folders.values():
        serve(folder)
    wait_for(lambda: solved_together(folders))
    done, draw = threading.Event(), random.Random(0)

    def meter():
        with closing(updating.Feed(folders[2])) as stream:
            while not done.is_set():
                stream.send([UpdateRequest(load_mw=draw.uniform(40, 70))])

    (thread := threading.Thread(target=meter)).start()
    try:
        run = bus_command("update", folders[2], "--p-max-mw", 20, "--wait")
    finally:
        done.set()
        thread.join()
    assert run.returncode == 0, run.stdout
    assert "flag" in bus_command("update", folders[2], "--stdin", "--bus", 2).stderr


@pytest.mark.slow
def test_after_10_000_readings_nothing_has_grown():
    found = readings.metered(10_000, [5], pause=0)
    statuses = [answer["status"] for _, answer in found.answers]
    assert len(statuses) > 3 and set(statuses) == {"solved"}
    assert found.answers[-1][1]["load_mw"] == found.last_reading
    assert found.megabytes[1] < found.megabytes[0] + 6
    early, late = found.sizes
    assert early.keys() == late.keys()
    assert late["bus.toml"] < early["bus.toml"] + 10 and sum(late.values()) < 25_000


@pytest.mark.slow
def test_the_closed_loop_brings_an_overloaded_line_back_to_its_limit(pp):
    steps = runpy.run_path(str(ROOT / "examples/studies/closed_loop.py"))["steps"]
    overloaded = [(after, mw) for before, after, mw in steps if before > 110]
    assert len(overloaded) == 2
    assert all(after == pytest.approx(100, abs=0.1) and mw > 1 for after, mw in overloaded)
    assert steps[-1][1:] == (pytest.approx(80, abs=5), pytest.approx(0, abs=1e-3))


@pytest.fixture
def broker(start, tmp_path):
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not (program and shutil.which("mosquitto_sub")):
        pytest.fail("no mosquitto, or none of its clients")

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5):
            return True

    with reserved_ports(1) as (port,):
        (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        start(program, "-c", tmp_path / "broker.conf")
        wait_for(listens, seconds=30)
        yield f"mqtt://127.0.0.1:{port}"


def test_the_manuals_mqtt_recipe(broker, folders, serve, start):
    for folder in folders.values():
        serve(folder)
    guide = (ROOT / "docs/guides/readings.md").read_text()
    recipe = re.findall(r"^\$ (.*mosquitto_.*)", guide, re.M)
    assert len(recipe) == 2
    for line in recipe:
        line = re.sub(r"mqtt://[^/]*", broker, line).replace(" bus-5", f" {folders[3]}")
        source, sink = (x.replace("peeropf-bus", str(PEEROPF_BUS)).split() for x in line.split("|"))
        start(*sink, stdin=start(*source, stdout=PIPE).stdout)

    answers = start("mosquitto_sub", "-L", f"{broker}/bus-5/answer", stdout=PIPE).stdout
    assert answer_for(answers, 37.25)["status"] == "solved"
    publish = ["mosquitto_pub", "-L", f"{broker}/bus-5/readings", "-r", "-m"]
    for reading in ('{"load_mw": 41}', "noise", '{"load_mw": 42}'):
        subprocess.run([*publish, reading], check=True, timeout=60)
    assert answer_for(answers, 42)["lines"][0]["p_mw"] == pytest.approx(-42, abs=0.01)
