import pytest

from morphomodes.core.errors import ParameterError
from morphomodes_platform.settings import Settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DATABASE_URL", "mysql://someone:hunter2@db/x"),
        ("DATABASE_URL", "postgresql://someone:hunter2/x@db/x"),
        ("REDIS_URL", "cache:6379"),
        ("REDIS_URL", "redis://:hunter2@cache:port"),
        ("S3_ENDPOINT", "store:9000"),
        ("S3_ENDPOINT", "https://store/bucket"),
        ("S3_ENDPOINT", "https://someone:hunter2@store"),
        ("S3_BUCKET", "My_Bucket"),
        ("LEASE", "1e300"),
        ("TIME_LIMIT", "nan"),
        ("RATE_LIMIT", "often"),
        ("LIMITS__MAX_FRAMES", "0"),
    ],
)
def test_a_wrong_setting_is_refused_by_name_without_showing_a_password(monkeypatch, name, value):
    monkeypatch.setenv(f"MORPHOMODES_{name}", value)
    with pytest.raises(ParameterError, match=f"MORPHOMODES_{name} is not valid") as refusal:
        Settings.load()
    assert "hunter2" not in str(refusal.value)
