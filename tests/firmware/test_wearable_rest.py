"""The wearable when nobody wears it, in real or weak light, and beside a reference."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support.wearable_rig import BOARDS, firmware_for, reports_in, worn

from somnedge.common.errors import InputError
from somnedge.firmware.emulator.board import VirtualBoard
from somnedge.firmware.emulator.finger import render
from somnedge.firmware.emulator.light_table import read_light_table
from somnedge.firmware.emulator.max30102 import Max30102
from somnedge.firmware.emulator.night import run_night, wear
from somnedge.firmware.image.calibration import parse_curve
from somnedge.firmware.image.curve_fitting import fit_curve
from somnedge.firmware.link.device import Device
from somnedge.firmware.link.download import split_nights
from somnedge.models.catalog import load_bundle
from somnedge.recordings.formats.device_log import as_recording
from somnedge.recordings.options import ReadOptions
from somnedge.recordings.recording import Recording, spo2_signal

BOARD = "nrf52840-dk"


def test_the_sensor_rests_without_a_finger_and_reads_within_15_s_of_its_return():
    firmware, away = firmware_for(BOARD), 70 + np.arange(0, 8, 2)
    spo2 = np.concatenate([part for seconds in away for part in (np.full(seconds, np.nan), np.full(25, 96))])
    spo2 = np.append(spo2, np.full(100, 96))
    night = Recording("n", "p", {"spo2": spo2_signal(spo2, 1)})
    board = VirtualBoard(firmware, Max30102(render(spo2, firmware.sensor.curve, movements_an_hour=0)))
    states = [second.state for second in run_night(board, load_bundle("somnstream"), night, None).log.seconds]
    for seconds, back in zip(away, np.cumsum(away + 25) - 25, strict=True):
        assert set(states[back - seconds + 3 : back]) == {"no_finger"} and "ok" in states[back : back + 16]

    sensor = Max30102(render(np.full(500, np.nan), firmware.sensor.curve))
    VirtualBoard(firmware, sensor).run(460)
    assert 60 + 400 / 100 < sensor.running_s < 62 + 400 / 50


@pytest.mark.parametrize("name", BOARDS)
def test_nothing_is_sent_while_no_host_is_plugged_in_and_the_log_goes_on(name):
    board = worn(name)
    board.around.line.is_plugged = False
    board.run(10)
    assert board.run(60) == b""
    board.around.line.is_plugged = True
    identity = Device(board).identity
    assert (identity.second, identity.log_used) == (pytest.approx(70, abs=1), 1) and len(reports_in(board.run(5))) == 5


@pytest.mark.parametrize("greeted_at_s", [5, 90])
def test_a_night_keeps_its_date_through_a_power_cut_once_a_host_has_told_the_time(greeted_at_s):
    board, start = worn(), datetime(2027, 1, 2, 23, tzinfo=UTC)
    board.run(greeted_at_s)
    Device(board, lambda: start.timestamp() + board.time())
    board.run(130 - greeted_at_s)
    board.cut_power()
    device = Device(board)
    (night,), torn = split_nights(list(device.log_blocks()), device.identity, datetime(2027, 2, 1, tzinfo=UTC))
    assert abs((night.start - start).total_seconds()) <= 2 and len(night.seconds) == 120 and not torn


@pytest.mark.parametrize(("supplied_from_s", "warns"), [(5, False), (130, True)])
def test_a_nucleo_takes_a_late_clock_and_a_night_without_one_says_so(supplied_from_s, warns):
    board = worn("nucleo-f401re")
    board.around.has_supplied_clock = False
    board.run(supplied_from_s)
    board.around.has_supplied_clock = True
    board.run(135 - supplied_from_s)
    device = Device(board)
    (night,), _ = split_nights(list(device.log_blocks()), device.identity, datetime.now(UTC))
    assert any("RC oscillator" in warning for warning in as_recording(night, "night").warnings) == warns


def test_a_pico_logs_its_last_seconds_before_its_boot_loader_and_other_boards_refuse():
    board = worn("pico")
    board.run(20)
    Device(board).enter_boot_loader()
    board.run(1)
    assert board.resets == ["it entered its boot loader"] and Device(board).identity.log_used == 1
    with pytest.raises(InputError):
        Device(worn()).enter_boot_loader()


@pytest.mark.parametrize(("minutes_left", "warns"), [(700, False), (500, True)])
def test_the_led_warns_as_the_finger_goes_on_if_the_log_has_no_room_for_a_night(minutes_left, warns):
    first, board = worn(), worn()
    first.run(61)
    content = board.around.flash.content
    content[: -256 * minutes_left] = first.around.flash.content[:256] * (len(content) // 256 - minutes_left)
    board.run(8.5)
    assert board.around.is_led_lit == warns
    board.run(4)
    assert not board.around.is_led_lit


def test_real_light_gives_a_reading_with_the_devices_own_pulse(shared_files):
    recording = read_light_table(shared_files("data/smartcare-red-ir") / "toy_PPG_data.csv.gz", ReadOptions())
    board = wear(firmware_for(BOARD), recording, limit_s=200)
    seconds = run_night(board, load_bundle("somnstream"), recording, 200).log.seconds[1:]
    errors = np.array([each.pulse for each in seconds], float) - recording.pulse.held(1, 200)
    assert np.mean([each.state == "ok" for each in seconds]) > 0.85 and np.nanmedian(np.abs(errors)) <= 2


@pytest.mark.parametrize("perfusion", [0.0005, 0.0008, 0.0011])
def test_a_weak_pulse_gives_no_value(perfusion):
    firmware, bundle = firmware_for(BOARD), load_bundle("somnstream")
    depths = ((0.01, 0.01), (perfusion, perfusion))
    strong, weak = (
        render(np.full(130, 96), firmware.sensor.curve, perfusion=own, movements_an_hour=0) for own in depths
    )
    light = replace(strong, counts=np.vstack([weak.counts[: 50 * 60], strong.counts]))
    night = Recording("n", "p", {"spo2": spo2_signal(np.full(190, 96), 1)})
    states = [
        each.state for each in run_night(VirtualBoard(firmware, Max30102(light)), bundle, night, None).log.seconds
    ]
    assert "weak_pulse" in states[:60] and "ok" not in states[:60] and states[-1] == "ok"


def test_calibration_finds_the_offset_and_the_sensors_true_line():
    rng, linear = np.random.default_rng(0), parse_curve("linear")
    true = np.interp(np.arange(4000), np.arange(0, 4001, 25), rng.uniform(85, 98, 161))
    ratios = (107 - true) / 20 + rng.normal(0, 0.01, 4000)
    fit = fit_curve((110 - 25 * ratios)[700:], np.rint(true), linear)
    assert fit["offset_s"] == 700 and fit["rms_error"] < 0.5 < fit["rms_error_before"]
    assert parse_curve(fit["curve"]).coefficients == pytest.approx((0, -20, 107), abs=0.3)
    with pytest.raises(InputError, match="spans only"):
        fit_curve(95 + true / 100, 90 + true / 20, linear)
    with pytest.raises(InputError, match="at any shift in time"):
        fit_curve(rng.uniform(85, 98, 4000), true, linear)


def test_calibrating_an_emulated_board_against_its_own_night_gives_back_its_curve(somnedge, tmp_path):
    percent = np.interp(np.arange(500), np.arange(0, 501, 50), np.random.default_rng(0).uniform(84, 98, 11))
    (tmp_path / "night.csv").write_text("time_s,spo2\n" + "".join(f"{n},{x:.1f}\n" for n, x in enumerate(percent)))
    somnedge("emulate", "somnstream", "--board", BOARD, "--input", "night.csv", "--curve", "linear", "--out", "out")
    (log,) = (tmp_path / "out").glob("*.csv")
    fit = json.loads(somnedge("calibrate", log, "night.csv", "--json").stdout)
    assert parse_curve(fit["curve"]).coefficients == pytest.approx((0, -25, 110), abs=2.5)
