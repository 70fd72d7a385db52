"""The learnt functions of smooth terms as plain state."""

from ..terms.curves import Curve, CurveBasis
from ..terms.smooths import Smooth, Varying
from ..terms.splines import Spline
from ..terms.tensors import Margin, Tensor
from ..terms.thin_plates import ThinPlate
from .formats import State


def function_state(smooth: Smooth) -> State:
    names = {"label": smooth.label, "level": smooth.level}
    if isinstance(smooth, Curve):
        return {"function": "curve"} | _curve_state(smooth)
    if isinstance(smooth, Varying):
        return {"function": "varying", **names, "varying": function_state(smooth.varying), "size": smooth.size}
    if isinstance(smooth, Tensor):
        return {"function": "tensor", **names} | _tensor_state(smooth)
    assert isinstance(smooth, ThinPlate)
    return {"function": "thin plate", **names} | _plate_state(smooth)


def function_from(state: State, kind: type[CurveBasis]) -> Smooth:
    if state["function"] == "curve":
        return _curve_from(state, kind)
    if state["function"] == "varying":
        return Varying(state["label"], state["level"], function_from(state["varying"], kind), state["size"])
    return _tensor_from(state, kind) if state["function"] == "tensor" else _plate_from(state)


def _tensor_state(tensor: Tensor) -> State:
    margins = [{"curve": _curve_state(x.curve), "rotation": x.rotation, "bends": x.bends} for x in tensor.margins]
    return {"variables": tensor.variables, "margins": margins, "factors": tensor.factors, "means": tensor.means}


def _tensor_from(state: State, kind: type[CurveBasis]) -> Tensor:
    return Tensor(
        label=state["label"],
        level=state["level"],
        variables=state["variables"],
        margins=tuple(Margin(_curve_from(x["curve"], kind), x["rotation"], x["bends"]) for x in state["margins"]),
        factors=state["factors"],
        means=state["means"],
    )


def _plate_state(plate: ThinPlate) -> State:
    return {
        "variables": plate.variables,
        "ends": plate.ends,
        "centre": plate.centre,
        "radius": plate.radius,
        "knots": plate.knots,
        "loadings": plate.loadings,
        "trends": plate.trends,
    }


def _plate_from(state: State) -> ThinPlate:
    return ThinPlate(
        label=state["label"],
        level=state["level"],
        variables=state["variables"],
        ends=state["ends"],
        centre=state["centre"],
        radius=state["radius"],
        knots=state["knots"],
        loadings=state["loadings"],
        trends=state["trends"],
    )


def _curve_state(curve: Curve) -> State:
    return {
        "label": curve.label,
        "level": curve.level,
        "ends": curve.ends,
        "centre": curve.centre,
        "has_line": curve.has_line,
        "basis": None if curve.basis is None else _basis_state(curve.basis),
        "scale": curve.scale,
        "trends": curve.trends,
        "direction": curve.direction,
    }


def _curve_from(state: State, kind: type[CurveBasis]) -> Curve:
    return Curve(
        label=state["label"],
        level=state["level"],
        ends=state["ends"],
        centre=state["centre"],
        has_line=state["has_line"],
        basis=None if state["basis"] is None else _basis_from(state["basis"], kind),
        scale=state["scale"],
        trends=state["trends"],
        direction=state["direction"],
    )


def _basis_state(basis: CurveBasis) -> State:
    """A user's own kind is saved under the names of its fields."""
    return spline_state(basis) if isinstance(basis, Spline) else dict(vars(basis))


def _basis_from(state: State, kind: type[CurveBasis]) -> CurveBasis:
    return spline_from(state) if kind is Spline else kind(**state)


def spline_state(spline: Spline) -> State:
    return {
        "low": spline.low,
        "range": spline.range,
        "knots": spline.knots,
        "coefficients": spline.coefficients,
        "is_cyclic": spline.is_cyclic,
    }


def spline_from(state: State) -> Spline:
    return Spline(
        low=state["low"],
        range=state["range"],
        knots=state["knots"],
        coefficients=state["coefficients"],
        is_cyclic=state["is_cyclic"],
    )
