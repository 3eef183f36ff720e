"""All that the explorer computes, with no browser in it.

`settle(request)` gives a `Scene`, or a `Mistake`. A scene has:

    request       the request with every default filled in
    step          the step's Slider; `sliders` has those of the parameters
    variables     names; `axes` has the labels of the two axes
    is_flow       whether the scheme is used
    notes         warnings about how the text was read
    start_at(x, y)    the start that a click there means

Each part is a function of a scene. It is cached, so the very same object comes back for as long
as the part need not be redrawn. Those on request may run in a second thread.

    at once       backdrop(scene), curves(scene)
    next          formulas(scene), and runs(scene), which adds the verdict to the curves
    afterwards    skeleton(scene), and runs(scene, thorough=True), which may say more
    on request    basins(scene), proof(scene), python(scene) -> str, picture(scene) -> PNG bytes

Those on request raise InputError if they do not apply. `choices()` fills the menus, and
`suited(request, field)` makes the method and the penalty go with each other after an edit.
"""

from flowopt.explorer.scene.backdrops import backdrop, skeleton
from flowopt.explorer.scene.extras import basins, picture, proof
from flowopt.explorer.scene.methods import choices
from flowopt.explorer.scene.parts import (
    Backdrop,
    Basins,
    Curves,
    Formulas,
    Line,
    Mark,
    Proof,
    Runs,
    Skeleton,
    Slider,
    Track,
)
from flowopt.explorer.scene.posing import suited
from flowopt.explorer.scene.request import Choices, Mistake, Request, Window
from flowopt.explorer.scene.running import curves, runs
from flowopt.explorer.scene.settling import Scene, settle
from flowopt.explorer.scene.writing import formulas, python

__all__ = [
    "Backdrop",
    "Basins",
    "Choices",
    "Curves",
    "Formulas",
    "Line",
    "Mark",
    "Mistake",
    "Proof",
    "Request",
    "Runs",
    "Scene",
    "Skeleton",
    "Slider",
    "Track",
    "Window",
    "backdrop",
    "basins",
    "choices",
    "curves",
    "formulas",
    "picture",
    "proof",
    "python",
    "runs",
    "settle",
    "skeleton",
    "suited",
]
