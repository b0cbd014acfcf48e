"""What can be known about the deployment's files without a container engine."""

import re
import ssl
import stat
import subprocess
import tomllib

import httpx
import pytest

from morphomodes_platform.settings import Settings
from tests.support.compose import ROOT, compose, resolved, running_stack
from tests.support.servers import program

OVERRIDES = sorted(f"deploy/{path.name}" for path in (ROOT / "deploy").glob("compose.*.yml"))
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
VARIABLES = [
    f"MORPHOMODES_{name}{part}".upper()
    for name, field in Settings.model_fields.items()
    for part in [f"__{inner}" for inner in getattr(field.annotation, "model_fields", ())] or [""]
]


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    return resolved(tmp_path_factory.mktemp("compose"))


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_compose_files_follow_the_specification():
    passes(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", "docker-compose.yml", *OVERRIDES)


def test_hadolint_has_no_remark():
    passes(program("hadolint"), "--failure-threshold", "style", "deploy/Dockerfile")


def test_only_the_proxy_is_published_and_only_on_loopback(services):
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert [(name, port["host_ip"]) for name in published for port in published[name]] == [("proxy", "127.0.0.1")]


def test_every_image_is_built_here_or_pinned(services):
    built = {service["image"] for service in services.values() if "build" in service}
    pulled = {service["image"] for service in services.values()} - built
    assert len(pulled) == 4
    for image in [*pulled, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)]:
        assert re.search(r":\d+\.\d+", image), image
    assert all(service["pull_policy"] == "never" for service in services.values() if service["image"] in built)


def test_no_container_is_root_and_each_that_stays_is_checked_and_restarted(services):
    for name, service in services.items():
        assert service["user"].partition(":")[0] not in ("", "0", "root"), name
        assert service["cap_drop"] == ["ALL"], name
        assert name == "migrate" or (service["healthcheck"]["test"] and service["restart"] == "unless-stopped"), name


def test_nothing_starts_without_secrets(tmp_path):
    (tmp_path / ".env").touch()
    done = compose(tmp_path / ".env", "config")
    assert (done.returncode != 0, "make-secrets.sh" in done.stderr) == (True, True)
    assert not re.search(r"\$\{\w*(PASSWORD|KEY)(?!:\?)", (ROOT / "docker-compose.yml").read_text())


def test_secrets_are_random_private_and_never_replaced(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    second.write_text("POSTGRES_PASSWORD=mine")
    passes(ROOT / "deploy" / "make-secrets.sh", first)
    made = first.read_text()
    for file in (first, second):
        passes(ROOT / "deploy" / "make-secrets.sh", file)
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert first.read_text() == made
    values = [line.partition("=")[2] for line in (made + second.read_text()).splitlines()]
    values.remove("mine")
    assert len(set(values)) == len(values) == 11
    assert all(re.fullmatch("[0-9a-f]{40}", value) for value in values)


def test_every_setting_can_be_given_in_the_env_file(tmp_path):
    fixed = {f"MORPHOMODES_{name}" for name in ("DATA", "DATABASE_URL", "REDIS_URL", "SCRATCH", "HEARTBEAT_FILE")}
    given = dict.fromkeys(set(VARIABLES) - fixed, "7")
    services = resolved(tmp_path, **given)
    for name in ("portal", "ingest-worker", "migrate"):
        assert given.items() <= services[name]["environment"].items()


def test_the_manual_names_every_setting_and_override():
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in VARIABLES if f"`{name}`" not in manual] == []
    assert [name for name in OVERRIDES if name not in manual] == []


def test_the_gpu_goes_to_the_learn_worker_alone(tmp_path):
    services = resolved(tmp_path, ["deploy/compose.gpu.yml"])
    (worker,) = (service for service in services.values() if "deploy" in service)
    assert worker["command"] == ["worker", "learn"]
    assert worker["deploy"]["resources"]["reservations"]["devices"][0]["capabilities"] == ["gpu"]
    assert worker["environment"]["MORPHOMODES_DEVICE"] == "cuda"
    assert worker["image"] != services["migrate"]["image"]


def test_the_folder_to_import_from_reaches_those_who_read_it_at_its_own_path_and_cannot_be_changed(tmp_path):
    roots = '{"project-1": ["/mnt/scope/a"]}'
    given = {"IMPORT_FOLDER": "/mnt/scope", "MORPHOMODES_IMPORTS__ROOTS": f"'{roots}'"}
    services = resolved(tmp_path, ["deploy/compose.imports.yml"], **given)
    mounts = {name: {each["target"]: each for each in service.get("volumes", ())} for name, service in services.items()}
    readers = {name: each["/mnt/scope"] for name, each in mounts.items() if "/mnt/scope" in each}
    assert sorted(readers) == ["ingest", "ingest-worker", "portal"]
    assert {(each["source"], each["read_only"]) for each in readers.values()} == {("/mnt/scope", True)}
    assert "/scratch" in mounts["ingest-worker"]
    assert services["ingest"]["environment"]["MORPHOMODES_IMPORTS__ROOTS"] == roots


def test_an_existing_store_replaces_seaweedfs(tmp_path):
    services = resolved(tmp_path, ["deploy/compose.own-s3.yml"], MORPHOMODES_S3_ENDPOINT="https://s3.example.org")
    assert "seaweedfs" not in services
    assert services["ingest"]["environment"]["MORPHOMODES_S3_ENDPOINT"] == "https://s3.example.org"


def test_the_image_is_given_every_package_and_no_secret():
    admitted = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [name for line in re.findall(r"^COPY (?!--from)(.+)$", DOCKERFILE, re.M) for name in line.split()[:-1]]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = [*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"], project["project"]["readme"]]
    assert sorted(copied) == sorted(admitted)
    assert all((ROOT / name).exists() for name in copied)
    assert {path.partition("/")[0] for path in needed} <= set(copied)
    assert ".env" not in admitted


def test_the_tls_override_serves_https_and_explains_itself_to_plain_http(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=morphomodes.test"]
    passes(program("openssl"), *request, "-out", certificate, "-keyout", key)
    trust = ssl.create_default_context(cafile=certificate)
    trust.check_hostname = False
    with running_stack(["proxy"], ["deploy/compose.tls.yml"], TLS_FOLDER=folder) as stack:
        secure = httpx.get(stack.address.replace("http:", "https:"), verify=trust, trust_env=False, timeout=60)
        plain = httpx.get(stack.address, trust_env=False, timeout=60)
    assert (secure.status_code, "portal" in secure.json()["detail"]) == (503, True)
    assert (plain.status_code, "https" in plain.json()["detail"]) == (400, True)


def test_no_health_check_goes_through_an_institute_s_proxy(services):
    checks = [" ".join(service["healthcheck"]["test"]) for service in services.values() if "healthcheck" in service]
    over_http = [check for check in checks if "http://" in check]
    assert len(over_http) == 7
    assert [check for check in over_http if not re.search(r"wget.* -Y off |curl.* --noproxy \* ", check)] == []


def test_a_private_authority_named_in_the_env_file_reaches_every_container_that_uses_the_store(services, tmp_path):
    given = resolved(tmp_path, SSL_CERT_FILE=tmp_path / "authority.pem")
    ours = [name for name, service in given.items() if service["image"].startswith("morphomodes:")]
    assert len(ours) == 10
    for name in ours:
        mounted = {mount["target"]: mount["source"] for mount in given[name]["volumes"] if mount.get("read_only")}
        assert mounted[given[name]["environment"]["SSL_CERT_FILE"]] == str(tmp_path / "authority.pem")
        assert not services[name]["environment"]["SSL_CERT_FILE"]
