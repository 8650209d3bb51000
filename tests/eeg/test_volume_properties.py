"""Whatever is dropped, added or jittered, the onsets are right or the run is refused."""

from dataclasses import dataclass

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from eegfmri_app.eeg.volume_artifact import Scan, artifact_envelope, find_scans
from eegfmri_app.eeg.volume_markers import MarkerTrain
from eegfmri_app.eeg.volume_rules import BoldRun
from eegfmri_app.eeg.volumes import Evidence, align_volumes
from eegfmri_app.errors import DataError
from tests.raw_data import gradient_signal

SFREQ = 1000.0


def seeded(examples):
    return lambda test: seed(4)(settings(max_examples=examples, deadline=None, database=None)(test))


@dataclass
class Session:
    run: BoldRun
    period_s: float
    onsets_s: np.ndarray
    acquired_s: np.ndarray
    duration_s: float
    rng: np.random.Generator

    @property
    def scan(self):
        end_s = self.acquired_s[-1] + self.period_s
        return Scan(self.acquired_s[0] + 0.002, end_s - 0.01, self.period_s, 0.01, False, False)


@st.composite
def sessions(draw, most_volumes=120):
    tr_s = draw(st.sampled_from([0.5, 1.0, 2.0, 2.16, 3.0]))
    volumes, dummies = draw(st.integers(20, most_volumes)), draw(st.integers(0, 5))
    period_s = tr_s * (1 + 1e-6 * draw(st.integers(-200, 200)))
    start_s = draw(st.sampled_from([4.0, 10.0]) | st.floats(4, 20))
    acquired_s = start_s + period_s * np.arange(dummies + volumes)
    duration_s = acquired_s[-1] + tr_s * draw(st.floats(3, 8))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    return Session(
        BoldRun(tr_s, volumes), period_s, acquired_s[dummies:], acquired_s, duration_s, rng
    )


def damaged(draw, session, before=True, after=True, ends=True, most_jitter_s=0.05):
    """Volume markers, perhaps of dummies too, with some lost, some added, and all jittered."""
    times = session.acquired_s if before and draw(st.booleans()) else session.onsets_s
    places = st.integers(0, times.size - 1) | st.sampled_from(
        [0, 1, times.size - 2, times.size - 1]
    )
    lost = [i for i in draw(st.lists(places, max_size=8)) if ends or 0 < i < times.size - 1]
    extra = [times[0] - session.period_s * k for k in draw(st.sets(st.integers(1, 2))) if before]
    extra += [times[-1] + session.period_s * k for k in draw(st.sets(st.integers(1, 2))) if after]
    strays = session.rng.uniform(times[0], times[-1], draw(st.integers(0, 5)))
    times = np.sort(np.concatenate([np.delete(times, lost), extra, strays]))
    jitter_s = draw(st.sampled_from([0, 0.002, 0.01, most_jitter_s]))
    times += session.rng.uniform(-jitter_s, jitter_s, times.size)
    return MarkerTrain(
        draw(st.sampled_from(["R128", "7"])), "", np.sort(np.ceil(times * SFREQ) / SFREQ)
    )


def decoys(draw, session):
    phase_s = draw(
        st.sampled_from([0.0, session.onsets_s[0] % session.period_s]) | st.floats(0, 0.5)
    )
    ticks = np.arange(phase_s, session.duration_s, session.run.tr_s)
    return [
        MarkerTrain(name, "", ticks) for name in draw(st.sets(st.sampled_from(["Sync On", "47"])))
    ]


def outcome(session, trains, scans, start_s=0.0, stop_s=None):
    """False for a refusal and True for the right answer; a wrong one fails the test."""
    stop_s = stop_s or session.duration_s
    trains = [
        MarkerTrain(
            t.name, "", t.onsets_s[(t.onsets_s >= start_s) & (t.onsets_s < stop_s)] - start_s
        )
        for t in trains
    ]
    try:
        found = align_volumes(Evidence(trains, scans, SFREQ, stop_s - start_s), session.run)
    except DataError as error:
        assert "--pairs" in str(error) or "--volume-marker" in str(error)
        return False
    np.testing.assert_allclose(found.onsets_s + start_s, session.onsets_s, rtol=0, atol=0.16)
    return True


@seeded(500)
@given(sessions(), st.data())
def test_with_an_artifact_any_damage_gives_the_right_answer_or_none(session, data):
    trains = [damaged(data.draw, session), *decoys(data.draw, session)]
    outcome(session, trains, [session.scan])


@seeded(200)
@given(sessions(), st.data())
def test_with_an_artifact_losses_or_extras_at_the_end_are_never_refused(session, data):
    lose_ends = data.draw(st.booleans())
    train = damaged(data.draw, session, False, not lose_ends, lose_ends, most_jitter_s=0.01)
    assert outcome(session, [train, *decoys(data.draw, session)], [session.scan])


@seeded(400)
@given(sessions(), st.data(), st.booleans())
def test_without_an_artifact_damage_gives_the_right_answer_or_none(session, data, lose_ends):
    # One lost at one end and one added at the other leave a perfect train, which nothing can fault.
    train = damaged(data.draw, session, before=not lose_ends, after=not lose_ends, ends=lose_ends)
    outcome(session, [train, *decoys(data.draw, session)], [])


@seeded(100)
@given(sessions(), st.data(), st.integers(3, 15), st.floats(8, 60), st.booleans())
def test_an_aborted_scan_before_the_run_is_passed_over(session, data, volumes, pause, artifact):
    aborted_s = 5 + session.period_s * np.arange(volumes)
    delay_s = aborted_s[-1] + data.draw(st.sampled_from([pause, round(pause)])) * session.period_s
    delay_s -= session.acquired_s[0]
    session.onsets_s, session.acquired_s = session.onsets_s + delay_s, session.acquired_s + delay_s
    session.duration_s += delay_s
    first = Scan(5, aborted_s[-1] + session.period_s, session.period_s, 0, False, False)
    train = MarkerTrain("R128", "", np.concatenate([aborted_s, session.onsets_s]).round(3))
    assert outcome(session, [train], [first, session.scan] if artifact else [])


@seeded(60)
@given(sessions(most_volumes=40), st.data(), st.sampled_from(["whole", "late", "early", "both"]))
def test_from_the_signal_a_cropped_recording_gives_the_right_answer_or_none(session, data, crop):
    signal = gradient_signal(session.acquired_s, session.duration_s, SFREQ, session.rng)
    inside = st.floats(0.05, 0.25).map(lambda share: share * np.ptp(session.onsets_s))
    start = round((session.onsets_s[0] + data.draw(inside)) * SFREQ) * (crop in ("late", "both"))
    stop_s = (
        session.onsets_s[-1] - data.draw(inside)
        if crop in ("early", "both")
        else session.duration_s
    )
    envelope = artifact_envelope([signal[:, start : round(stop_s * SFREQ)]], SFREQ)
    scans = find_scans(envelope, session.run.tr_s)
    assert len(scans) == 1
    # Where the EEG stops early the first marker is taken on trust, and the report says so.
    whole = MarkerTrain("R128", "", session.onsets_s.round(3))
    train = whole if crop == "early" else damaged(data.draw, session, before=False, after=False)
    trains = [train] * data.draw(st.booleans()) + decoys(data.draw, session)
    answered = outcome(session, trains, scans, start / SFREQ, stop_s)
    assert answered or crop in ("early", "both")


@seeded(60)
@given(sessions(most_volumes=40), st.data(), st.sampled_from([0.0, 0.3, 2.0]), st.booleans())
def test_movement_anywhere_in_the_scan_never_shifts_good_markers(session, data, gain, lasting):
    signal = gradient_signal(session.acquired_s, session.duration_s, SFREQ, session.rng)
    ends_s = session.acquired_s[0], session.acquired_s[-1] + session.period_s
    near_the_end = st.floats(0, 3).map(lambda volumes: ends_s[1] - volumes * session.period_s)
    start = round(SFREQ * data.draw(near_the_end | st.floats(*ends_s)))
    if lasting and gain:
        signal[:, start:] *= gain
    else:
        burst = signal[:, start : start + round(2 * SFREQ * session.period_s)]
        burst[:] = 2e-3 * gain * session.rng.standard_normal(burst.shape)
    scans = find_scans(artifact_envelope([signal], SFREQ), session.run.tr_s)
    answered = outcome(session, [MarkerTrain("R128", "", session.onsets_s.round(3))], scans)
    # Silence looks like an aborted scan, and noise of the artifact's size like one that runs on.
    runs_on = not lasting and start / SFREQ + 2 * session.period_s > ends_s[1]
    assert answered or gain == 0 or (runs_on and gain == 0.3)
