"""`lower` as applied to a quantum function, and to a QNode, whose device says what it needs."""

from collections.abc import Callable
from typing import Any

import pennylane as qp

from qsfa_pl.backends.compile.lowering import in_device_order, lower, lower_in_place
from qsfa_pl.backends.lookup import recognise

__all__ = ["lower"]


@lower.register(Callable)
def _lower_callable(obj: Any, device_wires: Any = None, ascending: bool | None = None) -> Any:
    if isinstance(obj, qp.QNode):
        vendor, _ = recognise(obj.device)
        vendor.check_wires(obj.device)
        wires = tuple(obj.device.wires or () if device_wires is None else device_wires)
        if vendor.needs_ascending_wires(obj.device) if ascending is None else ascending:
            # Sorting is left to the device, so that exports and other transforms see your order.
            obj = obj.update(device=_sorting(obj.device, wires))
        return lower.generic_apply_transform(obj, device_wires=wires, ascending=False)
    transform = lower if isinstance(obj, qp.CompilePipeline) else lower_in_place
    options = {"device_wires": device_wires, "ascending": ascending is None or ascending}
    return transform.generic_apply_transform(obj, **options)


def _sorting(device: Any, wires: tuple[Any, ...]) -> Any:
    """A front for the device that sorts the measured wires.

    A transformed device is a copy, in a class of its own. The user's object must still do the work,
    so that its tracker and its last task tell of it.
    """
    front = in_device_order(device, wires)
    front.execute = device.execute
    type(front).tracker = property(
        lambda _: device.tracker, lambda _, tracker: setattr(device, "tracker", tracker)
    )
    return front
