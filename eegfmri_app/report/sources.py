"""The report's section on each run's electrodes."""

from typing import TYPE_CHECKING

import numpy as np

from eegfmri_app.report.section import COLOURS, ReportSection, literal, new_figure
from eegfmri_app.report.sources_head import AXIS_LABELS
from eegfmri_app.sources.electrodes import NAME_TOLERANCE_MM, Electrodes, Montage
from eegfmri_app.sources.head import Head
from eegfmri_app.sources.shells import SCALP

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_FIT_MM = 8.0
_FAR_MM = 20.0
_MOST_NAMED = 80
# The axis and sign toward the viewer, and the axes across and up.
_VIEWS = {
    "From above": (2, 1, 0, 1),
    "From the right": (0, 1, 1, 2),
    "From behind": (1, -1, 0, 2),
}


def forward_section(
    head: Head, montage: Montage, electrodes: Electrodes, lowest_mm: float
) -> ReportSection:
    section = ReportSection("forward", "Electrodes on the scalp")
    names = np.array(montage.names)
    kind = "Measured" if montage.measured else "Standard"
    section.add_text(
        f"{kind} positions were aligned by {electrodes.aligned_by} and fitted to the scalp. They "
        f"then lay {electrodes.error_mm:.1f} mm from it (root mean square; largest "
        f"{electrodes.distances_mm[electrodes.used].max():.1f} mm), and were projected onto it."
    )
    if not montage.measured:
        section.add_text("That figure cannot show how far the cap was from its standard place.")
    if not electrodes.used.all():
        section.add_text(
            f"Left out of source imaging, as lower than {lowest_mm:g} mm over the plane of the "
            f"nasion and ears: {', '.join(names[~electrodes.used])}."
        )
    far = electrodes.used & (electrodes.distances_mm > _FAR_MM)
    if electrodes.error_mm > LARGEST_FIT_MM or far.any():
        section.attention.append(
            f"The electrodes fit the scalp poorly ({electrodes.error_mm:.0f} mm"
            + (f"; over {_FAR_MM:g} mm: {', '.join(names[far])}" if far.any() else "")
            + "). Check electrodes.tsv and coordsystem.json before trusting the sources."
        )
    if (electrodes.name_error_mm or 0) > NAME_TOLERANCE_MM:
        section.attention.append(
            f"The electrodes lie {electrodes.name_error_mm:.0f} mm (median) from the 10-05 places "
            "of their names. Check electrodes.tsv for a mirrored axis or shuffled rows."
        )
    section.methods.append("Electrode positions were fitted to the scalp and projected onto it.")
    section.add_figure(
        plot_electrodes(head, montage.names, electrodes),
        "Electrodes on the head model's scalp. The cap should be symmetric, with its front "
        "toward the nasion. Crosses are left out; triangles are the nasion and ears.",
    )
    return section


def plot_electrodes(head: Head, names: tuple[str, ...], electrodes: Electrodes) -> "Figure":
    figure = new_figure(11, 4.2)
    scalp = head.shells.mesh(SCALP, 2562)
    normals = scalp.normals()[scalp.triangles].mean(1)
    depths = scalp.vertices_mm[scalp.triangles].mean(1)
    points, centre = electrodes.positions_mm, head.shells.centre_mm
    for axes, (title, (axis, sign, across, up)) in zip(
        figure.subplots(1, 3), _VIEWS.items(), strict=True
    ):
        order = np.argsort(sign * depths[:, axis])
        order = order[sign * normals[order, axis] > -0.1]
        axes.tripcolor(
            *scalp.vertices_mm[:, [across, up]].T,
            scalp.triangles[order],
            facecolors=sign * normals[order, axis],
            cmap="gray",
            vmin=-1.5,
            vmax=1.2,
        )
        seen = sign * (points - centre)[:, axis] > -25
        for chosen, marker, colour in ((electrodes.used, "o", 0), (~electrodes.used, "x", 1)):
            axes.plot(*points[seen & chosen][:, [across, up]].T, marker, c=COLOURS[colour], ms=4)
        facing = sign * (head.fiducials_mm - centre)[:, axis] > (-np.inf if axis == 2 else -25)
        axes.plot(*head.fiducials_mm[facing][:, [across, up]].T, "^", c=COLOURS[2])
        if len(names) <= _MOST_NAMED:
            for number in np.flatnonzero(sign * (points - centre)[:, axis] > 15):
                x, y = points[number, [across, up]]
                axes.text(x, y + 3, literal(names[number]), size=6, ha="center", in_layout=False)
        axes.set(title=title, xlabel=AXIS_LABELS[across], ylabel=AXIS_LABELS[up], aspect="equal")
    return figure
