"""Parameters in the messages that the command prints."""

import pytest

from morphomodes_cli.spelling import spelled, spelled_within


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Set `frame_interval`, or `k`.", "Set --frame-interval, or --k."),
        ("The file's 'a' and the cells' `scale` aren't.", "The file's 'a' and the cells' --scale aren't."),
        ("Turn `align_time` on, or turn `align_time` off.", "Pass --align-time, or pass --no-align-time."),
        ("It has no effect while `orient` is off.", "It has no effect while --no-orient is given."),
        ("Set `scale` once.", "Set --scale once."),
        ("Or raise `max_frames`.", "Or raise MORPHOMODES_LIMITS__MAX_FRAMES."),
    ],
)
def test_a_parameter_is_spelled_as_it_is_typed(message, expected):
    assert spelled(message) == expected


@pytest.mark.parametrize(
    "message",
    [
        "No column is named 'the `scale` bar'.",
        "`k`.csv: the table is empty.",
        "my `k` embryo.csv: the table is empty.",
        "Use `morphomodes users add`, or `status`.",
        "Set frame_interval (--frame-interval).",
    ],
)
def test_other_text_stays_as_it_is(message, monkeypatch):
    monkeypatch.setattr("sys.argv", ["morphomodes", "run", "data/my `k` embryo.csv"])
    assert spelled(message) == message


def test_in_json_only_the_messages_are_spelled():
    own = {"name": "`k`", "metadata": {"text": "`k`"}}
    assert spelled_within([own | {"job": {"warnings": ["`k`"]}}]) == [own | {"job": {"warnings": ["--k"]}}]
