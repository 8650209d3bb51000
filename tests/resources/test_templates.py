import socket

import nibabel as nib
import numpy as np
import pytest
import requests

from eegfmri_app.errors import MissingInputError, UsageError
from eegfmri_app.mri.anatomy import Target, find_affine
from eegfmri_app.mri.grids import Volume, transform
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_target, load_template, require_space

SPACE = "MNI152NLin2009cAsym"
T1W, MASK = (f"tpl-{SPACE}/tpl-{SPACE}_res-02_{end}.nii.gz" for end in ("T1w", "desc-brain_mask"))


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty TemplateFlow home, on a machine with no network."""

    def offline(*_, **__):
        raise requests.ConnectionError("no network")

    def forbidden(*_, **__):
        pytest.fail("the test tried to use the network")

    monkeypatch.setattr(requests, "get", offline)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="module")
def brain():
    return load_target(DEFAULT_SPACE).at(2.0)


def fill(folder, brain, matrix):
    """A template in LAS order with a background, whose brain `matrix` has moved."""
    (folder / T1W).parent.mkdir(parents=True)
    for name, data in ((T1W, 500 * brain.data + 20), (MASK, brain.data > 0.2)):
        image = brain.holding(data).moved(matrix).image()
        image.as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(folder / name)


def test_the_built_in_template_is_nilearns_and_the_grid_holds_its_brain():
    from nilearn.datasets import load_mni152_gm_template

    template = load_template()
    np.testing.assert_allclose(template.gm.dataobj, load_mni152_gm_template(1).dataobj, atol=1e-6)
    grid = np.asarray(template.grid.dataobj)
    assert 27 * int(grid.sum()) == pytest.approx(int(np.sum(template.mask.dataobj)), rel=0.01)
    assert grid.sum() == grid[1:-1, 1:-1, 1:-1].sum()


def test_anatomy_is_registered_to_the_template_in_a_filled_home(home, brain):
    fill(home, brain, nib.affines.from_matvec(np.eye(3), [4, 0, -3]))
    require_space(SPACE)
    target = load_target(SPACE)
    assert target.data.min() == 0
    found = find_affine(brain, Target.of(target), seed=0)
    assert transform(found, np.array([4.0, 0, -3])) == pytest.approx([0, 0, 0], abs=0.7)


def test_offline_with_an_empty_home_the_error_says_how_to_fetch():
    with pytest.raises(
        MissingInputError, match=rf"(?s)download failed.*login node.*eegfmri-fetch {SPACE}"
    ):
        require_space(SPACE)


def test_placeholders_are_filled_by_templateflow(home, brain, tmp_path, monkeypatch):
    fill(tmp_path / "server", brain, np.eye(4))
    (home / T1W).parent.mkdir(parents=True)
    for name in (T1W, MASK):
        (home / name).touch()

    def serve(url, **_):
        response = requests.Response()
        response.status_code, response._content_consumed = 200, True
        response._content = tmp_path.joinpath("server", *url.split("/")[-2:]).read_bytes()
        return response

    monkeypatch.setattr(requests, "get", serve)
    require_space(SPACE)
    assert Volume.of(nib.load(home / MASK)).data.any()


def test_a_template_outside_mni_coordinates_and_a_bad_name_are_refused(home, brain):
    fill(home, brain, np.diag([0.8, 0.8, 0.8, 1]))
    with pytest.raises(UsageError, match="overlaps the adult MNI brain"):
        require_space(SPACE)
    with pytest.raises(UsageError, match="name alone"):
        require_space(f"{SPACE}:res-2")
