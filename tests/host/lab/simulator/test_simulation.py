import numpy as np
import pytest
from scipy import signal
from sleepecg import detect_heartbeats

from underbeat_host.lab.simulator import SCENES, Episode, Event, Scene, Waveform, simulate
from underbeat_protocol.errors import UnderbeatError

CLEAN = {"noise": 0, "flicker": 0, "drift": 0, "adc_bits": 24, "gain_imbalance": 1, "phase_imbalance_rad": 0}


def echo_of(simulation):
    """The samples without the offset, in units of the chest's echo."""
    radar = simulation.radar
    levels = simulation.samples() / (2 ** round(radar.adc_bits) - 1) - 0.5 - [radar.offset_i, radar.offset_q]
    return levels @ [1, 1j] / radar.echo


def heart_mm(simulation):
    return np.concatenate([block.heart_mm for block in simulation.detailed_blocks()])


def band_power(values, low_hz, high_hz):
    frequency_hz, density = signal.periodogram(values, 100, "hann", return_onesided=np.isrealobj(values))
    return density[(abs(frequency_hz) >= low_hz) & (abs(frequency_hz) < high_hz)].sum() * frequency_hz[1]


@pytest.mark.parametrize("name", SCENES)
def test_every_scene_gives_whole_counts_and_a_truth_for_each_second(name):
    simulation = simulate(name, 3, 130)
    counts, truth = simulation.samples(), simulation.truth
    assert counts.shape == (13_000, 2)
    assert np.isnan(counts).any() == (name == "silent")
    counts = counts[np.isfinite(counts)]
    assert np.array_equal(counts, np.clip(counts.round(), 0, 2 ** round(simulation.radar.adc_bits) - 1))
    assert truth.time_s.tolist() == list(range(1, 131))
    assert np.array_equal(np.isfinite(truth.heart_rate_bpm), truth.present)


def test_a_seed_fixes_everything_and_another_draws_another_body():
    first, again, other = (simulate("partner", seed, 20) for seed in (1, 1, 2))
    assert np.array_equal(first.samples(), first.samples())
    assert np.array_equal(first.samples(), again.samples())
    assert np.array_equal(first.ecg(), again.ecg())
    assert first.body != other.body
    assert first.radar != other.radar
    assert simulate("adult", 1, 20, body={"heart_rate_bpm": 45}).body.breathing_mm == first.body.breathing_mm


@pytest.mark.parametrize("carrier_ghz", [24, 60])
def test_the_phase_is_four_pi_times_the_displacement_over_the_wavelength(carrier_ghz):
    body = {"belly_echo": 0, "breathing_mm": 6}
    simulation = simulate("adult", 0, 150, carrier_ghz=carrier_ghz, body=body, radar=CLEAN)
    echo, displacement_mm = echo_of(simulation), simulation.displacement_mm()
    expected = np.exp(4j * np.pi * displacement_mm / (299.8 / carrier_ghz) + 1j * simulation.radar.operating_point_rad)
    (gain, centre), *_ = np.linalg.lstsq(np.column_stack([expected, np.ones(len(echo))]), echo)
    assert gain == pytest.approx(1.02, abs=0.02)
    assert np.std(echo - centre - gain * expected) < 0.025


def test_imbalance_turns_the_circle_into_the_stated_ellipse():
    ideal = echo_of(simulate("adult", 0, 10, radar=CLEAN))
    skewed = echo_of(simulate("adult", 0, 10, radar=CLEAN | {"gain_imbalance": 1.2, "phase_imbalance_rad": 0.3}))
    assert skewed.imag == pytest.approx(1.2 * abs(ideal) * np.sin(np.angle(ideal) + 0.3), abs=1e-4)


def test_blocks_join_without_a_step():
    simulation = simulate("analogue-board", 0, 30, 2000, body={"sway_mm": 1}, radar=CLEAN)
    assert len(list(simulation.blocks())) > 3
    for values in (simulation.samples()[:, 0], simulation.displacement_mm()):
        bends = abs(np.diff(values, 2))
        assert bends[11_998::12_000].max() < 5 * np.percentile(bends, 90)


@pytest.mark.parametrize("name", ["adult", "infant", "heart-steps", "irregular", "ectopic"])
def test_an_independent_detector_finds_the_true_beats_in_the_ecg(name):
    simulation = simulate(name, 4)
    found_s = detect_heartbeats(simulation.ecg(), 250) / 250
    true_s = simulation.truth.beat_times_s[1:-1]
    assert abs(len(found_s) - len(simulation.truth.beat_times_s)) <= 2
    assert abs(true_s[:, None] - found_s).min(axis=1).max() < 0.01


def test_the_chest_moves_after_each_beat_by_the_stated_height():
    simulation = simulate("adult", 5, body={"heart_mm": 0.2, "heart_rate_bpm": 50})
    motion_mm = heart_mm(simulation)
    average_mm = np.mean([motion_mm[k : k + 100] for k in (100 * simulation.truth.beat_times_s[:-2]).astype(int)], 0)
    assert np.ptp(average_mm) == pytest.approx(0.2, rel=0.1)
    assert 12 <= abs(average_mm).argmax() <= 30


def test_the_true_rates_are_those_of_the_motion():
    truth = simulate("heart-steps", 1).truth
    assert truth.heart_rate_bpm[[70, 150, 230]] == pytest.approx([60, 110, 170], rel=0.06)
    window = truth.beat_times_s[(truth.beat_times_s > 75) & (truth.beat_times_s <= 85)]
    assert truth.heart_rate_bpm[84] == pytest.approx(60 / np.diff(window).mean())
    simulation = simulate("breathing-steps", 1)
    tops_s = signal.find_peaks(simulation.displacement_mm(), prominence=simulation.body.breathing_mm / 2)[0] / 100
    for start_s, rate_bpm in zip(range(0, 900, 150), (6, 10, 15, 22, 30, 40), strict=True):
        counted_bpm = 60 / np.diff(tops_s[(tops_s > start_s + 20) & (tops_s < start_s + 150)]).mean()
        assert counted_bpm == pytest.approx(rate_bpm, rel=0.08)
        true_bpm = simulation.truth.breathing_rate_bpm[start_s + 40 : start_s + 145].mean()
        assert true_bpm == pytest.approx(counted_bpm, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_harmonics_of_breathing_outweigh_the_heart_in_its_own_band(seed):
    simulation = simulate("harmonics", seed)
    heart = heart_mm(simulation)
    assert band_power(simulation.displacement_mm() - heart, 0.7, 2) > 4 * band_power(heart, 0.7, 2)


def test_a_hold_stops_the_breathing_but_not_the_heart():
    simulation = simulate("breath-hold", 2, body={"sway_mm": 0})
    heart = heart_mm(simulation)
    breathing_mm = simulation.displacement_mm() - heart
    assert np.ptp(breathing_mm[9000:12000]) < 1e-6
    assert min(np.ptp(breathing_mm[8700:9000]), np.ptp(breathing_mm[12000:12200])) > 0.5
    assert np.ptp(heart[10000:10200]) > 0.05
    assert simulation.truth.time_s[simulation.truth.holding_breath].tolist() == list(range(91, 121))


def test_leaving_takes_the_echo_away_and_leaves_the_noise():
    simulation = simulate("bed-exit", 1, radar={"drift": 0, "flicker": 0, "noise": 0.003, "adc_bits": 20})
    echo, truth = echo_of(simulation), simulation.truth
    assert abs(echo[9000:21000].mean()) < 0.001
    assert echo[9000:21000].real.std() == pytest.approx(0.003, rel=0.05)
    assert min(echo[:8000].std(), echo[22000:].std()) > 0.2
    assert truth.time_s[~truth.present].tolist() == list(range(91, 211))
    assert truth.time_s[~truth.still].tolist() == list(range(86, 216))


def test_a_turn_shakes_the_signal_and_changes_the_pulse():
    simulation = simulate("turn-over", 1, beat_times_s=np.arange(180.0))
    echo, beats_mm = echo_of(simulation), heart_mm(simulation).reshape(180, 100)
    assert band_power(echo[9000:9800], 3, 50) > 30 * band_power(echo[8000:8800], 3, 50)
    early, before, after = (np.diff(beats_mm[start : start + 40].mean(axis=0), 2) for start in (5, 45, 100))
    assert np.corrcoef(early, before)[0, 1] > 0.95
    assert abs(np.corrcoef(before, after)[0, 1]) < 0.8


@pytest.mark.parametrize(("event", "stuck_channels"), [(Event.FROZEN, 2), (Event.RAILED, 1)])
def test_a_stuck_adc_stays_stuck_across_blocks(event, stuck_channels):
    simulation = simulate(Scene("", episodes=(Episode(event, 100, 140),)))
    counts = simulation.samples()
    assert (np.ptp(counts[10_000:14_000], axis=0) == 0).sum() == stuck_channels
    assert np.ptp(counts[14_000:], axis=0).min() > 0
    assert simulation.truth.adc_fault.sum() == 40


@pytest.mark.parametrize("name", ["fan", "curtain", "mains-hum"])
def test_things_in_the_room_stand_out_of_the_noise_with_no_one_there(name):
    simulation = simulate(name, 0, 60)
    assert band_power(echo_of(simulation), 0.1, 51) > 5 * band_power(echo_of(simulate("empty", 0, 60)), 0.1, 51)
    assert not simulation.truth.present.any()
    assert len(simulation.truth.beat_times_s) == 0


def test_the_board_passes_only_its_band():
    plain, board = (
        simulate(name, 0, radar=CLEAN | {"echo": 0.1}).samples()[:, 0] for name in ("adult", "analogue-board")
    )
    assert band_power(board, 0.6, 1) > 0.6 * band_power(plain, 0.6, 1)
    assert band_power(board, 15, 40) < 0.003 * band_power(plain, 15, 40)
    assert band_power(board, 0.01, 0.04) < 0.01 * band_power(plain, 0.01, 0.04)


def test_the_partner_adds_a_quarter_of_the_echo():
    both, alone = (echo_of(simulate(name, 0, 60, radar=CLEAN)) for name in ("partner", "adult"))
    steps = abs(np.diff(both - alone))
    assert 0.2 < np.ptp((both - alone).real) < 0.65
    assert steps.max() < 0.1


def test_a_night_has_exits_turns_and_pauses_and_comes_in_small_blocks():
    simulation = simulate("two-days", 1)
    truth = simulation.truth
    assert {episode.event for episode in simulation.sleeper.timeline.episodes} == {"away", "turn", "fidget", "hold"}
    assert 0.9 < truth.still.mean() < truth.present.mean() < 0.995
    assert len(truth.time_s) == 48 * 3600
    assert len(next(simulation.blocks())) <= 12_000


def test_given_beats_and_given_motion_drive_the_heart():
    beats_s = [0.5, 1.2, 2.6, 3.1, 9.0]
    simulation = simulate("adult", beat_times_s=beats_s)
    assert simulation.truth.beat_times_s.tolist() == beats_s
    assert not heart_mm(simulation)[500:890].any()
    motion = Waveform(0.1 * np.sin(2 * np.pi * np.arange(400) / 40), 40)
    simulation = simulate("adult", heart_motion=motion)
    assert heart_mm(simulation)[5:-8] == pytest.approx(0.1 * np.sin(2 * np.pi * np.arange(5, 992) / 100), abs=1e-4)
    assert np.isnan(simulation.truth.heart_rate_bpm).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scene": "sofa"}, "the scenes are adult"),
        ({"seed": -1}, "seed"),
        ({"duration_s": float("nan")}, "duration"),
        ({"duration_s": 1e9}, "7 days"),
        ({"sample_rate_hz": 5}, "sample rate"),
        ({"body": {"mass_kg": 70}}, "no 'mass_kg'"),
        ({"radar": {"adc_bits": 99}}, "between 6 and 24"),
        ({"beat_times_s": [2, 1]}, "must rise"),
        ({"heart_motion": Waveform(np.full(500, np.nan), 100)}, "gaps"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(UnderbeatError, match=message):
        simulate(**{"scene": "adult"} | arguments)
