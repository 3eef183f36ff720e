"""A scene as mathematics, and as the Python that reproduces it."""

from __future__ import annotations

from functools import lru_cache
from keyword import iskeyword

from flowopt.explorer.scene.methods import Model
from flowopt.explorer.scene.objectives import KEPT, call_code
from flowopt.explorer.scene.parts import Formulas
from flowopt.explorer.scene.running import duration, flow_options, flow_run
from flowopt.explorer.scene.settling import Scene
from flowopt.explorer.scene.stepping import STEPS
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.systems.system import System

_LONGEST_LATEX = 1500  # characters; a longer formula would fill the page
_WINDOW_DIGITS = 6


def formulas(scene: Scene) -> Formulas:
    """The objective, the flow and the update rule."""
    return _formulas(scene.setting.model)


@lru_cache(KEPT)
def _formulas(model: Model) -> Formulas:
    f = model.subject.f
    objective = "" if f.source.latex() is None else face_of(f, Objective).latex()
    return Formulas(
        objective=objective if len(objective) <= _LONGEST_LATEX else "",
        flow="" if model.flow is None else face_of(model.flow, System).latex(),
        update=face_of(model.algorithm, System).latex(),
    )


def python(scene: Scene) -> str:
    """A script that makes the same runs, and draws them."""
    setting, start, step = scene.setting, list(scene.start), scene.step.value
    model, method = setting.model, setting.model.method
    lines = ["import matplotlib.pyplot as plt", "", "import flowopt as fo", ""]
    if model.subject.code is not None:
        lines.append(f"f = {model.subject.code}")
    elif method.code is not None:
        lines.append("# f is the objective that was passed to the explorer.")
    code = method.code
    if code is None:
        lines.append("# system is the flow or algorithm that was passed to the explorer.")
        if model.subject.code is not None:
            lines.append("# Build it on this f.")
        code = "system"
    values = dict(setting.changed)
    if scene.is_flow and method.code is not None and method.code.startswith("fo.Flow("):
        values = dict(scene.request.parameters)  # its free names have no values of their own
    elif method.code is None:
        values = dict(scene.request.parameters)
    if values:
        are_names = all(name.isidentifier() and not iskeyword(name) for name in values)
        code += call_code(".with_parameters", options=values) if are_names else _by_dict(values)
    if scene.is_flow:
        lines += [f"flow = {code}", f"algorithm = {model.scheme_code}"]
    else:
        lines.append(f"algorithm = {code}")
        if model.algorithm.flow is not None:
            lines.append("flow = algorithm.flow")
        elif model.flow is not None:
            lines.append("flow = fo.modified_flow(algorithm, order=0)")
    lines += ["", f"run = fo.iterate(algorithm, {start}, step={step!r}, max_steps={STEPS})"]
    lines.append("print(run)")
    runs = '{"iterates": run}'
    has_flow = flow_run(setting, scene.start, step) is not None
    if setting.flow is not None and has_flow:
        options = {"t_end": duration(setting, step), **flow_options(setting.flow)}
        lines.append("path = " + call_code("fo.simulate", "flow", str(start), options=options))
        runs = '{"flow": path, "iterates": run}'
    return "\n".join([*lines, "", *_drawing(scene, runs, has_flow), "plt.show()", ""])


def _by_dict(values: dict[str, float]) -> str:
    return f".with_parameters(**{values!r})"


def _drawing(scene: Scene, runs: str, has_flow: bool) -> list[str]:
    window = scene.window
    across, up = (
        f"({low:.{_WINDOW_DIGITS}g}, {high:.{_WINDOW_DIGITS}g})"
        for low, high in ((window.left, window.right), (window.bottom, window.top))
    )
    form = scene.setting.form
    more = f", maximize={[*form.maximize]!r}" if form.maximize else ""
    if form.penalty is not None:
        is_named_g = len(scene.variables) > 1 and not form.maximize  # by flows.proximal_gradient
        more += f", {'g' if is_named_g else 'penalty'}=algorithm.penalty"
    if len(scene.variables) == 1:
        return [
            f"ax = fo.plot.contours(algorithm.objective, {across}, {up}{more})",
            'ax.plot(run.x[:, 0], run.f, "o-")',
        ]
    flow = "flow" if has_flow else f"fo.flows.{form.usual_flow}(algorithm.objective{more})"
    return [f"fo.plot.phase_portrait({flow}, {across}, {up}, runs={runs})"]
