import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.gifti import GiftiDataArray, GiftiImage
from pydantic import ValidationError

from eegfmri_app.errors import DataError, MissingInputError, UsageError
from eegfmri_app.mri.grids import transform
from eegfmri_app.report.section import load_sections
from eegfmri_app.resources.surface import template_grid, template_hemispheres, template_surface
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.shells import SCALP
from eegfmri_app.steps.head import HeadInputs, build_head
from eegfmri_app.steps.head_files import load_head
from eegfmri_app.steps.head_labels import read_label_table
from eegfmri_app.steps.source_jobs import check_head_settings
from tests.sources.phantom import TO_T1W, phantom

SWAPPED = np.array([0, 2, 1, *range(3, 9)])


@pytest.fixture(scope="module")
def anatomy(tmp_path_factory):
    head = phantom()
    return head.anatomy(tmp_path_factory.mktemp("anatomy"), head.defaced(head.t1w()))


def build(anatomy, out_dir, fmriprep=None, **chosen):
    """The model, and all the text of its report section."""
    settings = HeadSettings(**chosen)
    model = build_head("01", anatomy, HeadInputs.find("01", settings, fmriprep), settings, out_dir)
    (section,) = load_sections(out_dir / "sub-01")
    assert any(block["kind"] == "figure" for block in section["blocks"])
    return model, " ".join(block.get("text", "") for block in section["blocks"])


def agreement(tissues, renumbered=range(9)):
    """The share of the phantom's upper voxels that have their true label."""
    truth = phantom().labels
    upper = (truth.data > 0) & (phantom().points_mni[:, 2] > 0).reshape(truth.data.shape)
    return np.mean(tissues.at(truth.points(upper)) == np.array(renumbered)[truth.data[upper]])


def test_auto_builds_five_tissues_with_the_templates_sources_inside(anatomy, tmp_path):
    model, text = build(anatomy, tmp_path, conductivities={"skull": 0.02})
    assert (model.quality["head_model"], model.flags) == ("individual, FEM", ())
    assert "segmented from the T1w" in text
    assert model.conductivities["skull"] == 0.02
    head = load_head(model)
    assert agreement(head.tissues, [0, 1, 2, 3, 0, 5, 0, 4, 4]) > 0.9
    np.testing.assert_allclose(
        head.grid_mm, transform(TO_T1W, template_grid().positions_mni), atol=0.01
    )
    turned = template_surface().normals @ TO_T1W[:3, :3].T / 0.95
    np.testing.assert_allclose(head.normals, turned, atol=0.01)
    np.testing.assert_allclose(head.columns_mni, template_surface().columns_mni, atol=0.01)
    assert json.loads(model.geometry.with_suffix(".json").read_text())["Frame"] == "T1w"

    assert build(None, tmp_path)[0].tissues is None
    assert not model.tissues.exists()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (None, "no usable T1w"),
        ({"skull_stripped": True}, "skull-stripped"),
        ({"quality": {"warp_fit": 0.0}}, "to the template failed"),
    ],
)
def test_auto_falls_back_to_the_template_and_says_why(anatomy, tmp_path, changes, reason):
    given = changes and replace(anatomy, **changes)
    model, text = build(given, tmp_path)
    assert model.quality["head_model"] == "template, BEM"
    assert reason in text
    assert bool(model.flags) == bool(given)
    with pytest.raises(DataError, match=reason):
        build(given, tmp_path, model="individual")


def test_a_failed_segmentation_falls_back_too(tmp_path):
    head = phantom()
    brain_only = head.labels.holding(head.t1w().data * (head.labels.data <= 3))
    model, text = build(head.anatomy(tmp_path, brain_only), tmp_path)
    assert model.name == "template"
    assert "shows the scalp over only" in text


def test_the_template_can_be_asked_for_and_solved_by_fem(anatomy, tmp_path):
    model, _ = build(anatomy, tmp_path, model="template", solver="fem")
    assert (model.quality["head_model"], model.flags) == ("template, FEM", ())
    head = load_head(model)
    assert np.mean(head.tissues.at(head.grid_mm) == 2) > 0.85


def test_a_subjects_label_image_keeps_all_its_tissues(anatomy, tmp_path):
    labels = phantom().labels
    # SimNIBS writes a fourth axis of length one.
    nib.Nifti1Image(labels.data[..., None], labels.affine).to_filename(tmp_path / "m2m_01.nii")
    model, _ = build(anatomy, tmp_path, label_image=str(tmp_path / "m2m_{subject}.nii"))
    assert model.name == "subject's labels"
    assert model.conductivities["spongy_bone"] == 0.025
    head = load_head(model)
    assert agreement(head.tissues) > 0.99
    misses_mm = head.shells.height_mm(SCALP, phantom().shells.mesh(SCALP).vertices_mm)
    assert np.percentile(np.abs(misses_mm), 80) < 1


@pytest.mark.parametrize(
    ("spoil", "table", "problem"),
    [
        (lambda labels: labels.moved(from_matvec(np.eye(3), [0, 40, 0])), "simnibs", "Dice"),
        (lambda labels: labels.holding(labels.data * (labels.data <= 3)), "simnibs", "skull"),
        (lambda labels: labels.holding(labels.data * 11), "simnibs", r"lacks \(11, 22"),
        (lambda labels: labels, "mrtim", "label_table"),
        (lambda labels: labels.holding(SWAPPED[labels.data]), "simnibs", "lies in the white"),
    ],
)
def test_a_wrong_label_image_is_refused(anatomy, tmp_path, spoil, table, problem):
    spoil(phantom().labels).image().to_filename(path := tmp_path / "labels.nii")
    with pytest.raises(DataError, match=problem):
        build(anatomy, tmp_path, model="individual", label_image=str(path), label_table=table)


def test_a_labelled_head_in_any_frame_is_warped_to_the_t1w(anatomy, tmp_path):
    elsewhere = phantom().labels.moved(from_matvec(1.08 * np.eye(3), [100, -60, 40]))
    elsewhere.holding(elsewhere.data * 20).image().to_filename(tmp_path / "mida.nii")
    rows = ["20\tWhite\tn/a", "40\tgray\tn/a", "60\tcsf\t1.8", "100\tskin\tn/a"]
    rows += ["140\ttable\t0.007", "160\tdiploe\t0.048"]
    (tmp_path / "mida.tsv").write_text("\n".join(["index\ttissue\tconductivity", *rows]))
    files = {"label_template": tmp_path / "mida.nii", "label_table": str(tmp_path / "mida.tsv")}
    model, text = build(anatomy, tmp_path, **files)
    assert "mida.nii, warped to the T1w" in text
    assert list(model.conductivities.values()) == [0.126, 0.275, 1.8, 0.465, 0.007, 0.048]
    # The phantom is its own template here, so the way through MNI must come back to it.
    head = load_head(model)
    assert agreement(head.tissues, [0, 20, 40, 60, 0, 100, 0, 140, 160]) > 0.6
    misses_mm = head.shells.height_mm(SCALP, phantom().shells.mesh(SCALP).vertices_mm)
    assert np.median(np.abs(misses_mm)) < 3


def write_surfaces(folder, shift_mm):
    folder.mkdir(parents=True, exist_ok=True)
    order = np.random.default_rng(0).permutation(10242)  # a subject's vertices have their own
    for side, own in zip("LR", template_hemispheres(), strict=True):
        triangles = np.argsort(order)[own.triangles][:, ::-1].astype(np.int32)
        for name, points in {
            "white": transform(TO_T1W, own.white_mm + shift_mm),
            "pial": transform(TO_T1W, own.pial_mm + shift_mm),
            "space-fsaverage_desc-reg_sphere": own.sphere,
        }.items():
            arrays = [
                GiftiDataArray(points[order].astype(np.float32), "pointset"),
                GiftiDataArray(triangles, "triangle"),
            ]
            GiftiImage(darrays=arrays).to_filename(folder / f"sub-01_hemi-{side}_{name}.surf.gii")


def test_fmripreps_surfaces_are_used_if_they_fit_the_t1w(anatomy, tmp_path):
    root, template = tmp_path / "fmriprep", template_surface()
    write_surfaces(root / "sub-01" / "anat", np.array([0, 0, 1.0]))
    model, text = build(anatomy, tmp_path, root, solver="bem")
    assert model.quality["head_model"] == "individual, BEM"
    assert "surface is the subject's own" in text
    head = load_head(model)
    np.testing.assert_allclose(head.columns_mni, template.columns_mni + np.eye(3)[2], atol=0.01)
    np.testing.assert_allclose(head.normals, template.normals @ TO_T1W[:3, :3].T / 0.95, atol=0.01)

    write_surfaces(root / "sub-01" / "anat", np.array([0, 30.0, 20]))
    model, _ = build(anatomy, tmp_path, root, solver="bem")
    assert "lies in the T1w's grey matter" in model.flags[0]
    np.testing.assert_allclose(load_head(model).columns_mni, template.columns_mni, atol=0.01)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ("1\tgrey\tn/a\n1\twhite\tn/a", "different whole number"),
        ("1.5\tgrey\tn/a", "different whole number"),
        ("1\tgrey\tn/a\n2\tdura\tn/a", "no conductivity for dura"),
        ("1\tgrey\t-3", "from 0 to 100"),
        ("1\tgrey\thigh", "from 0 to 100"),
        ("1\tgrey\t0.3\n2\tgrey\t0.4", "one value"),
        ("1\twhite\tn/a", "no tissue named grey"),
        ("0\tgrey\tn/a", "label 0"),
    ],
)
def test_a_bad_table_of_labels_is_named(tmp_path, rows, problem):
    (path := tmp_path / "labels.tsv").write_text(f"index\ttissue\tconductivity\n{rows}\n")
    with pytest.raises(UsageError, match=problem) as raised:
        check_head_settings(HeadSettings(label_table=str(path)))
    assert "labels.tsv" in str(raised.value)


def test_a_column_of_conductivities_is_never_passed_over(tmp_path):
    (path := tmp_path / "labels.tsv").write_text("Index;Tissue;Conductivity\n1;grey;0,4")
    settings = HeadSettings(label_table=str(path))
    assert read_label_table(settings).conductivities["grey"] == 0.4
    path.write_text("index\ttissue\tconductivity (S/m)\n1\tgrey\t0.4")
    with pytest.raises(UsageError, match="Did you mean 'conductivity'"):
        read_label_table(settings)


def test_twelve_tissues_have_defaults_that_settings_replace():
    chosen = {"fat": 0.04, "white": 0.14}
    table = read_label_table(HeadSettings(label_table="mrtim", conductivities=chosen))
    values = {name: table.conductivities[name] for name in table.names.values()}
    assert len(values) == 12
    assert (values["fat"], values["brainstem"], values["skin"]) == (0.04, 0.14, 0.465)


def test_settings_that_cannot_work_are_refused_at_the_start(tmp_path):
    with pytest.raises(UsageError, match="'skul'"):
        check_head_settings(HeadSettings(conductivities={"skul": 0.01}))
    with pytest.raises(MissingInputError, match="label_template"):
        check_head_settings(HeadSettings(label_template=tmp_path / "none.nii"))
    with pytest.raises(UsageError, match="for all 2 subjects"):
        check_head_settings(HeadSettings(label_image="labels.nii"), 2)
    with pytest.raises(ValidationError, match="solver"):
        HeadSettings(label_image="labels.nii", solver="bem")
