import json

import pytest

from morphomodes.client import ServerError
from morphomodes_cli import recipe
from morphomodes_cli.results import fetch
from morphomodes_platform.importing.imports import Imports
from morphomodes_platform.settings import Settings
from tests.compatibility.store import STORED, contents
from tests.support.site import User, morphomodes, running_site


def test_a_folder_that_was_imported_in_place_keeps_its_checksum(tmp_path):
    """Only the checksum is stored, so a folder must give the same zip file in every release."""
    (tmp_path / "µ").mkdir()
    (tmp_path / "a.csv").write_text("a")
    (tmp_path / "µ/b.csv").write_text("bb")
    imports = Imports(Settings(imports={"roots": {"project-1": [str(tmp_path)]}}))
    file = imports.measure("project-1", str(tmp_path), lambda: None)
    assert file.sha256 == "872ddacde46c00690fc737854ba2a35333fcf23e038ac741dce46e35bd8038fb"
    assert file.key == f"in-place/project-1/{file.sha256}/3/{tmp_path}"


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
def test_what_a_release_stored_opens_whole(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    morphomodes("restore", folder / "backup", "--data", tmp_path)
    key = morphomodes("users", "key", expected["user"], "--data", tmp_path).stdout.strip()
    with running_site(tmp_path, ["coarsen", "learn"]) as site, User(site.address, key).client() as client:
        found = contents(client, expected["run"], expected["defects"], folder / "study.npz")
        assert found == {
            name: pytest.approx(numbers, rel=1e-9, abs=0) for name, numbers in expected["contents"].items()
        }
        with User(site.address, key) as user:
            for path, answer in expected.get("answers", {}).items():  # from 0.4.0 on
                assert user.ok("GET", path) == answer
        for query in ("defect-counts", "defect-tracks", "defect-events"):
            assert client.table(expected["defects"], query).width
        if folder.name == "0.1.0":
            with pytest.raises(ServerError, match="Find them again"):
                client.table(expected["defects"], "defects", among_cells=True)
        for _ in range(2):
            fetched = fetch(client, client.get(expected["run"]), tmp_path / "run")
        assert {"report.html", "modes.npz", "model.npz", "parameters.json"} <= {path.name for path in fetched}
        [dataset] = client.find("dataset", tags=["kept"])
        assert client.load_modes(client.coarsen(dataset, l_max=3)).l_max == 3
        flow = client.learn_flow([dataset], modes=client.parts(expected["run"], "modes"))
        assert client.load_flow(flow).summary()["programs"]
        if folder.name == "0.1.0":
            assert client.parts(expected["run"], "flow") == []
            assert "learn" in client.load_modes(client.simulate(expected["run"], remove_share=0.1)).provenance
    assert recipe.gather(folder / "parameters.json", None, {}).parameters.method == "isotropic"
