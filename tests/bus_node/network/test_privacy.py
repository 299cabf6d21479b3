"""What an eavesdropper on every line of a real gRPC run sees.

docs/explanation/privacy.md rests on this.
"""

import cmath

import pytest
from google.protobuf.unknown_fields import UnknownFieldSet
from msgspec.structs import replace

from benchmarks import days
from bus_node.config.file import load_config
from bus_node.stubs.peer_pb2 import Frame
from launcher.prepare.folders import config_text
from launcher.prepare.split import split
from launcher.run.options import Options
from tests.bus_node.network.wiretap import recorded_run
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop


def names(prefix, words):
    return {prefix + word for word in words.split()}


# Written out, so that a new field fails here until somebody has judged that it may travel.
BOOKKEEPING = (
    names("", "life receiver_life epoch_number epoch_start awaiting repeat stall")
    | names("copies.", "exchange round calm deadline claim.links claim.leader claim.reach")
    | names("positions.", "open seen_open turn")
)
VOLTAGES = names("copies.", "values voltage.magnitude voltage.angle")
SHARED = (
    names("handover.", "state from_area")
    | names("copies.", "checksum state")
    | names("hello.", "protocol_version sender receiver")
    | names("hello.run.", "id base_mva bus_count method mode flow_limit tolerance_pu")
    | names("hello.run.", "admittance_scale_pu load_scale_mw price_scale_per_mwh")
    | names("hello.run.", "cost_scale_per_hour max_rounds rounds")
    | names("hello.lines.", "row from_bus to_bus r_pu x_pu charging_pu tap shift_deg rating_mva")
    | names("hello.lines.", "angle_min_deg angle_max_deg conductance_pu")
)
OF_A_CLOCK = {"period.start", "period.end", "apart", "hello.run.horizon.time_zone"}
OF_A_HORIZON = {"copies.voltage.later"} | names(
    "hello.run.horizon.", "periods hours offset_hours rolling period_seconds"
)
OF_DC_LINES = names("hello.lines.", "loss_mw loss_share")
OF_OWN_METHODS = {"hello.run.method_options", "copies.extra"}
OF_OUTAGES = {"copies.voltage.later", "hello.run.outages", "hello.lines.emergency_rating_mva"}
FOR_THE_PAPER = (
    names("hello.run.paper.", "rho solver inner_tolerance max_passes stop threshold")
    | names("hello.sender_band.", "v_min_pu v_max_pu")
    | names("hello.receiver_band.", "v_min_pu v_max_pu")
)


def declared(descriptor, prefix=""):
    for field in descriptor.fields:
        if field.message_type is None:
            yield prefix + field.name
        else:
            yield from declared(field.message_type, f"{prefix}{field.name}.")


def test_a_frame_has_no_room_for_anything_else():
    known = BOOKKEEPING | VOLTAGES | SHARED | OF_A_HORIZON | FOR_THE_PAPER | OF_A_CLOCK
    assert set(declared(Frame.DESCRIPTOR)) == known | OF_OUTAGES | OF_DC_LINES | OF_OWN_METHODS


def fields_in(message, prefix=""):
    assert len(UnknownFieldSet(message)) == 0
    for field, value in message.ListFields():
        if field.message_type is None:
            yield prefix + field.name
        else:
            for item in [value] if hasattr(value, "ListFields") else value:
                yield from fields_in(item, f"{prefix}{field.name}.")


@pytest.mark.parametrize(("method", "exchanges"), [("lines", 1), ("paper", 2)])
@on_a_loop
async def test_peers_see_only_voltage_copies_and_bookkeeping(method, exchanges, lay_out):
    configs = harness.configs_of("case9", method=method, rounds=40)
    record, results = await recorded_run(lay_out(configs))

    assert record.keys() == {(b, n.bus) for b, c in configs.items() for n in c.neighbours}
    allowed = BOOKKEEPING | VOLTAGES | SHARED | (FOR_THE_PAPER if method == "paper" else set())
    for pair, frames in record.items():
        assert {name for frame in frames for name in fields_in(frame)} <= allowed
        (hello,) = (frame.hello for frame in frames if frame.HasField("hello"))
        assert {frozenset((line.from_bus, line.to_bus)) for line in hello.lines} == {
            frozenset(pair)
        }
        copies = [frame.copies for frame in frames if frame.HasField("copies")]
        assert {each.exchange for each in copies} == set(range(1, 40 * exchanges + 1))
        for each in copies:
            assert len(each.values) == 4 // exchanges
            assert all(0.7 < magnitude < 1.3 for magnitude in each.values[::2])
            assert all(abs(angle) < 1 for angle in each.values[1::2])
        assert not any(each.state for each in copies)
        assert copies[-1].voltage.magnitude == results[pair[0]]["bus"]["vm_pu"]
        # The result's count of bytes is close to what the frames take.
        sizes = [frame.ByteSize() for frame in frames if frame.HasField("copies")]
        sent = results[pair[0]]
        assert sent["bytes"] / sent["messages"] == pytest.approx(sum(sizes) / len(sizes), rel=0.1)
        # A handover says nothing that the other end did not know.
        ours, theirs = (
            {tuple(frame.handover.state) for frame in record[way] if frame.HasField("handover")}
            for way in (pair, pair[::-1])
        )
        assert ours == theirs
    recorded = sum(frame.HasField("copies") for frames in record.values() for frame in frames)
    assert recorded == sum(result["messages"] for result in results.values())


@on_a_loop
async def test_a_horizon_sends_one_message_a_round_with_no_schedule_in_it(lay_out):
    """Buses with devices send just what those without do: voltages, for each period."""
    options = Options(horizon=True, rounds=200)
    configs = split(days.plain("case9", 4, 2, 0.02).grid(), options, rolling=False)
    record, results = await recorded_run(lay_out(configs))

    periods = [period for result in results.values() for period in result["periods"]]
    devices = [each for period in periods for each in period["storage"] + period["generators"]]
    private = [each[key] for each in devices for key in ("p_mw", "energy_mwh") if key in each]
    secrets = {round(abs(x) / base, 7) for x in private for base in (1, 100) if abs(x) > 0.1}
    assert len(secrets) > 30
    for pair, frames in record.items():
        seen = {name for frame in frames for name in fields_in(frame)}
        assert seen <= BOOKKEEPING | VOLTAGES | SHARED | OF_A_HORIZON
        copies = [frame.copies for frame in frames if frame.HasField("copies")]
        assert [each.round for each in copies] == list(range(1, 201))
        for each in copies:
            pairs = [*each.values, each.voltage.magnitude, each.voltage.angle, *each.voltage.later]
            assert (len(each.values), len(pairs), len(each.state)) == (4 * 4, 6 * 4, 0)
            assert all(0.7 < magnitude < 1.3 for magnitude in pairs[::2])
            assert all(abs(angle) < 1 for angle in pairs[1::2])
        assert pairs[16::2] == [period["bus"]["vm_pu"] for period in results[pair[0]]["periods"]]
        assert secrets.isdisjoint(round(abs(x), 7) for x in pairs)
        ours, theirs = (
            {tuple(frame.handover.state) for frame in record[way] if frame.HasField("handover")}
            for way in (pair, pair[::-1])
        )
        assert ours == theirs


@on_a_loop
async def test_outages_send_one_message_a_round_and_name_no_generator(lay_out, tmp_path):
    """Only the voltages, which follow from the flows, depend on which generator fails."""
    runs = []
    for generator in (2, 3):
        (path := tmp_path / "outages.csv").write_text(f"line,generator\n5,\n,{generator}\n")
        configs = harness.configs_of("case9", outages=str(path), redispatch=0.5, rounds=40)
        configs = {n: replace(x, run=replace(x.run, id="one")) for n, x in configs.items()}
        record, _ = await recorded_run(lay_out(configs))
        told = {}
        for pair, frames in record.items():
            seen = {name for frame in frames for name in fields_in(frame)}
            assert seen <= BOOKKEEPING | VOLTAGES | SHARED | OF_OUTAGES
            copies = [frame.copies for frame in frames if frame.HasField("copies")]
            assert [each.round for each in copies] == list(range(1, 41))
            # Line 5 joins these two. There are three states, and it is out in slot 1.
            out = {5 * 3 + 1} if set(pair) == {6, 7} else set()
            assert {key for frame in frames for key in frame.positions.open} == out
            sizes = {(len(x.values), len(x.voltage.later), len(x.state)) for x in copies}
            assert sizes == {(4 * (3 - len(out)), 2 * (2 - len(out)), 0)}
            handovers = {tuple(x.handover.state) for x in frames if x.HasField("handover")}
            told[pair] = (frames[0].hello, handovers)
        runs.append((told, {n: config_text(config) for n, config in configs.items()}))

    (told, texts), (told_then, texts_then) = runs
    assert told == told_then
    assert {n for n in texts if texts[n] != texts_then[n]} == {2, 3}
    assert {n for n in texts if "[[outage]]" in texts[n]} == {2, 6, 7}


@on_a_loop
async def test_the_only_neighbour_of_a_leaf_can_work_out_its_load(lay_out):
    record, _ = await recorded_run(lay_out(chain()))

    hello = record[3, 2][0].hello
    (line,) = hello.lines
    leaf, neighbour = (
        [frame.copies.voltage for frame in record[way] if frame.HasField("copies")][-1]
        for way in ((3, 2), (2, 3))
    )
    here, there = (cmath.rect(each.magnitude, each.angle) for each in (leaf, neighbour))
    arriving = here * ((there - here) / complex(line.r_pu, line.x_pu)).conjugate()
    assert arriving * hello.run.base_mva == pytest.approx(harness.LEAF_LOAD, abs=0.05)


@on_a_loop
async def test_nothing_of_an_areas_inner_buses_leaves_it(lay_out):
    configs = harness.configs_of("case30", areas="area")
    folders = lay_out(configs)
    record, results = await recorded_run(folders)
    assert {result["status"] for result in results.values()} == {"solved"}

    ties = {tie for config in configs.values() for tie in config.ties}
    border = {bus for bus, _ in ties}
    states = {int(n): each["bus"] for r in results.values() for n, each in r["buses"].items()}
    inner = {(states[bus]["vm_pu"]) for bus in states.keys() - border}
    # A bus on the border may touch the same limit as one within.
    limits = {x for c in configs.values() for b in c.buses for x in (b.v_min_pu, b.v_max_pu)}
    inner = {x for x in inner if round(x, 12) not in limits}
    assert record.keys() == ties
    assert len(inner) > 10
    for pair, frames in record.items():
        assert {name for f in frames for name in fields_in(f)} <= BOOKKEEPING | VOLTAGES | SHARED
        (hello,) = (frame.hello for frame in frames if frame.HasField("hello"))
        assert {end for line in hello.lines for end in (line.from_bus, line.to_bus)} == set(pair)
        copies = [frame.copies for frame in frames if frame.HasField("copies")]
        assert {each.claim.leader for each in copies if each.HasField("claim")} <= border
        assert {len(each.values) for each in copies} == {2 + 2 * len(hello.lines)}
        assert not inner & {x for each in copies for x in (*each.values, each.voltage.magnitude)}
        assert states[pair[0]]["vm_pu"] in {each.voltage.magnitude for each in copies}

    for key, folder in folders.items():
        config = load_config(folder)
        assert config.numbers == configs[key].numbers
        assert all({x.from_bus, x.to_bus} & set(config.numbers) for x in config.lines)
        assert {each.bus for each in config.neighbours} <= border
