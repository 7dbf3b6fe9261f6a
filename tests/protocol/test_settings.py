import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Profile, Settings, explain_refusal, parse_range_gate
from underbeat_protocol.template import Template

RAMP = Template(tuple(range(80)))
TEMPLATE_FILE_VERSION_1 = '{"underbeat_template":1,"samples":[' + ",".join(map(str, range(80))) + "]}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_template_opens(encoding):
    assert Template.from_json(TEMPLATE_FILE_VERSION_1.encode(encoding)) == RAMP
    assert RAMP.to_json().decode() == TEMPLATE_FILE_VERSION_1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'{"underbeat_template":2}', "format 2 is unknown"),
        (b'{"underbeat_template":1,"samples":[1,2]}', "80 samples, not 2"),
        (b"i,q\n1,2\n", "not a template"),
        (b'{"other":' + b"[" * 60000, "not a template"),
        (b" " * 70000, "larger than"),
    ],
    ids=["newer", "short", "csv", "deep", "large"],
)
def test_a_bad_template_names_its_fault(data, cause):
    with pytest.raises(UnderbeatError, match=cause):
        Template.from_json(data)


def test_settings_survive_as_plain_values():
    settings = Settings(profile=Profile.INFANT, heart_band_bpm=(90, 200), template=RAMP)
    assert Settings.from_mapping(settings.to_mapping()) == settings
    assert (settings.heart_limits_bpm, settings.breathing_limits_bpm) == ((90, 200), (15, 80))


@pytest.mark.parametrize(
    "change",
    [{"window_s": 2}, {"window_s": 4.5}, {"min_confidence": float("nan")}, {"heart_band_bpm": [90, 60]}, {"x": 1}],
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(UnderbeatError, match=next(iter(change))):
        Settings.from_mapping(change)


values = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8), st.lists)


@given(st.dictionaries(st.sampled_from(list(Settings().to_mapping())), values, max_size=2))
def test_any_mapping_is_taken_whole_or_refused(mapping):
    try:
        settings = Settings.from_mapping(mapping)
    except UnderbeatError:
        return
    assert Settings.from_mapping(settings.to_mapping()) == settings


@pytest.mark.parametrize("text", ["0.2-0.7", " 0,2 - 0,7 m", "[0.2, 0.7]", ".2...7", "0.2M to 0.70M", "0.2,0.7"])
def test_a_range_gate_reads_however_it_is_typed(text):
    assert parse_range_gate(text) == (0.2, 0.7)


@pytest.mark.parametrize("text", ["0.7", "0.7-0.2", "20-70", "0.2-0.25", "nan-1", "-1-1", "0,7", ""])
def test_a_bad_range_gate_is_refused(text):
    with pytest.raises(UnderbeatError, match="range_gate_m must"):
        parse_range_gate(text)


def test_the_refusal_of_an_older_node_is_put_plainly():
    released = "unknown setting 'range_gate_m'; the settings are profile, heart_band_bpm"
    assert "too old for range_gate_m; upgrade the node" in explain_refusal(released)
    assert explain_refusal("cannot keep it: disk full") == "cannot keep it: disk full"
