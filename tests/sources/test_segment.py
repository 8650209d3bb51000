import numpy as np
import pytest

from eegfmri_app.resources.head import template_fiducials
from eegfmri_app.sources import sphere
from eegfmri_app.sources.segment import segment_head
from eegfmri_app.sources.shells import SCALP
from eegfmri_app.steps.head_template import warped_shells
from tests.sources.phantom import TO_T1W, phantom

IN_TEMPLATE = sphere.icosphere()[0] @ TO_T1W[:3, :3] / 0.95
TOP = IN_TEMPLATE[:, 2] > 0.1


def segmented(t1w):
    head = phantom()
    brain = head.labels.holding(np.isin(head.labels.data, (1, 2)).astype(np.float32))
    fiducials_mm = head.warp.points_to_t1w(template_fiducials())
    return segment_head(t1w.sample, brain.sample, warped_shells(head.warp), fiducials_mm)


@pytest.mark.parametrize("contrast", [{}, {"fat": 0.2, "marrow": 0.12}], ids=["fat", "no fat"])
def test_skull_and_scalp_are_found_where_the_template_is_wrong(contrast):
    head = phantom()
    found = segmented(head.t1w(**contrast))
    assert found.problem() is None
    misses_mm = np.abs(found.shells.radii_mm - head.shells.radii_mm)[:, TOP]
    assert np.percentile(misses_mm, 90, axis=1).max() < 1.5
    guide_mm = np.abs(warped_shells(head.warp).radii_mm - head.shells.radii_mm)[SCALP, TOP]
    assert np.percentile(guide_mm, 90) > 5


def test_a_defaced_head_gets_its_forehead_back():
    head = phantom()
    cut = head.defaced(head.t1w())
    under_skin_mm = head.shells.mesh(SCALP).vertices_mm - 3 * sphere.icosphere()[0]
    forehead = (cut.sample(under_skin_mm) == 0) & (IN_TEMPLATE[:, 2] > -0.1)
    assert forehead.sum() > 100
    found = segmented(cut)
    assert found.problem() is None
    assert np.abs(found.shells.radii_mm - head.shells.radii_mm)[:, forehead].max() < 4


def test_an_image_without_a_scalp_or_without_a_skull_fails_the_checks():
    head = phantom()
    t1w, labels = head.t1w(), head.labels.data
    assert "scalp" in segmented(t1w.holding(t1w.data * (labels <= 3))).problem()
    assert "skull" in segmented(t1w.holding((labels > 0).astype(np.float32))).problem()
    # The background of an MP2RAGE is as bright as the head.
    speckled = np.where(labels, t1w.data, np.random.default_rng(0).uniform(0, 2, labels.shape))
    assert segmented(t1w.holding(speckled)).problem()
