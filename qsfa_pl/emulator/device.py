"""The PennyLane device."""

import sys
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError
from pennylane.measurements import StateMP

from qsfa_pl.circuits.wire_order import measures_all_wires, simulator_order
from qsfa_pl.emulator import gradients
from qsfa_pl.emulator.evaluation import Evaluation, UnsupportedError
from qsfa_pl.emulator.gates import fits, simulate
from qsfa_pl.emulator.outcomes import is_diagonal, measure, outcomes
from qsfa_pl.emulator.states import opening_of, shows_stand_in, state_after, with_one_preparation
from qsfa_pl.errors import TooLargeError
from qsfa_pl.templates.algorithms.slow_feature_map import PROJECTIONS
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.capture import simulating


@simulator_tracking
@single_tape_support
class Emulator(qp.devices.Device):
    """Run circuits of this package's templates with classical linear algebra, block by block.

    It holds no state vector, so it reaches full MNIST. It shows what the circuits would output,
    and nothing about how fast a quantum computer would be. A circuit whose result the blocks do
    not determine runs as gates on a simulator if that fits, or raises ``DeviceError``.

    Gradients come by backpropagation through the blocks, with autograd, JAX and Torch. With shots
    the results are sampled, and the gradient is still that of the exact results.

    Parameters
    ----------
    wires : int or iterable, optional
        By default, whichever wires a circuit uses.
    shots : int, optional
        PennyLane's deprecated device shots; prefer ``qp.set_shots``.
    seed : int or numpy.random.Generator, optional
        Fixes the shots.
    polynomials : {"auto", "exact", "ideal"}
        Apply the circuits' real polynomials to the singular values, or the functions that they
        approximate. ``"auto"`` is exact up to 1,024 features and degree 100,000. `ClassScores`
        always gets its real polynomial.
    noise : float
        The paper's error model: the whitening takes each singular value of ``X`` to be off by a
        Gaussian of this width times the largest, truncated at one standard deviation.
    noise_seed : int, optional
        Fixes those errors, which are the same in every circuit. Default: drawn from `seed`.

    Attributes
    ----------
    polynomials_used : set of str
        How the circuits so far were evaluated.

    Examples
    --------
    >>> device = qp.device("qsfa.emulator", polynomials="ideal")
    >>> @qp.qnode(device)
    ... def circuit():
    ...     QRAMStatePrep([1, 0], wires=[3])
    ...     Heralded(Whitening([[2, 0], [0, 1]]))
    ...     return qp.probs(0)
    >>> circuit().round(6).tolist(), device.polynomials_used
    ([0.84, 0.16], {'ideal targets'})
    """

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        *,
        seed: Any = None,
        polynomials: str = "auto",
        noise: float = 0.0,
        noise_seed: int | None = None,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        if polynomials not in ("auto", "exact", "ideal"):
            raise ValueError(
                f"polynomials must be 'auto', 'exact' or 'ideal', not {polynomials!r}."
            )
        if not 0 <= noise < 1:
            raise ValueError(f"noise must be at least 0 and below 1, not {noise}.")
        self._rng = np.random.default_rng(seed)
        if noise and noise_seed is None:
            noise_seed = int(self._rng.integers(2**32))
        self._evaluation = Evaluation(polynomials, noise, (noise_seed or 0) if noise else 0)
        self.polynomials_used: set[str] = set()

    @property
    def name(self) -> str:
        """The name that ``qp.device`` knows."""
        return "qsfa.emulator"

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """Check the wires. Templates stay whole."""
        program = qp.CompilePipeline()
        program.add_transform(validate_device_wires, self.wires, self.name)
        return program

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Backpropagation works for every circuit."""
        return execution_config is None or execution_config.gradient_method in ("best", "backprop")

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """Choose backpropagation where the choice is open."""
        config = config or ExecutionConfig()
        if not self.supports_derivatives(config):
            return config
        return replace(config, gradient_method="backprop", use_device_gradient=True)

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        """The results of each tape."""
        if any(name in sys.modules for name, _ in PROJECTIONS.values()):
            import_module("qsfa_pl.emulator.short_maps")  # which registers the rules for those
        # The rules take PennyLane's queuing lock only while they make an operator.
        with simulating():
            results = tuple(self._run(gradients.constants_in_numpy(tape)) for tape in circuits)
        if execution_config is None or execution_config.gradient_method != "backprop":
            return results
        return gradients.in_framework(results, execution_config.interface.get_like())

    def eval_jaxpr(
        self, jaxpr: Any, consts: Any, *args: Any, execution_config: Any = None, shots: Any = None
    ) -> list[Any]:
        """The results of a captured program."""
        tape = qp.tape.plxpr_to_tape(jaxpr, consts, *args, shots=shots)
        if tape.shots.has_partitioned_shots:
            raise DeviceError("A captured program takes one number of shots, not a list of them.")
        results = gradients.in_framework(self.execute(tape), "jax")
        return list(results) if len(tape.measurements) > 1 else [results]

    def jaxpr_jvp(self, jaxpr: Any, args: Any, tangents: Any, execution_config: Any = None) -> Any:
        """The results of a captured program, and their derivatives."""
        import jax

        def evaluate(*values: Any) -> list[Any]:
            split = len(jaxpr.constvars)
            return self.eval_jaxpr(jaxpr, values[:split], *values[split:])

        # A tangent that is missing is a symbolic zero.
        tangents = tuple(map(jax.interpreters.ad.instantiate_zeros, tangents))
        return jax.jvp(evaluate, tuple(args), tangents)

    def _run(self, tape: Any) -> Any:
        if tape.shots and gradients.has_traced_data(tape):
            return gradients.sampled_with_exact_gradient(tape, self, self._run)
        given = {}
        if tape.operations and (last := tape.operations[-1]).name == "Condition":  # of postselect
            given = dict(zip(last.wires, last.hyperparameters["values"], strict=True))
            tape = tape.copy(operations=tape.operations[:-1])
        wires = list(tape.wires)
        if measures_all_wires(tape) or any(type(m) is StateMP for m in tape.measurements):
            wires = list(self.wires or simulator_order(tape))
            with quietly():
                [tape], _ = validate_device_wires(tape, qp.wires.Wires(wires))
        ops = with_one_preparation(tape.operations)
        short = tape if ops is None else tape.copy(operations=ops)
        try:
            results = self._from_outcomes(short)
        except UnsupportedError as obstacle:
            try:
                results = self._from_state(short, wires, given)
            except UnsupportedError:
                return self._from_gates(tape, wires, str(obstacle))
        if ops is not None:
            self.polynomials_used.add("earlier gates on a state vector")
        return results

    def _from_outcomes(self, tape: Any) -> Any:
        with quietly():
            odd = [m for m in tape.measurements if not is_diagonal(m)]
        if odd:
            raise UnsupportedError(f"the measurement {odd[0]}")
        how = replace(self._evaluation, used=set())
        wires = qp.wires.Wires.all_wires([m.wires for m in tape.measurements])
        found = outcomes(tape.operations, set(wires), how)
        self.polynomials_used |= how.used
        return measure(tape, found, wires, self._rng)

    def _from_state(self, tape: Any, wires: list[Hashable], given: dict[Any, int]) -> Any:
        if (opening := opening_of(tape.operations)) is None:
            raise UnsupportedError(tape.operations[0].name if tape.operations else "no gates")
        is_given = opening.mapping is not None and given.get(opening.mapping.flag) == 1
        is_shown = shows_stand_in(opening, tape.measurements) and not is_given
        if is_shown and not self._evaluation.noise and fits(tape):
            raise UnsupportedError("the state after a failure")
        if self._evaluation.noise and any(isinstance(op, Template) for op in opening.rest):
            raise UnsupportedError(opening.rest[0].name)
        how = replace(self._evaluation, used=set())
        state, held = state_after(opening, how)
        with quietly():
            start = qp.StatePrep(state if opening.preparation.batch_size else state[0], held)
        short = tape.copy(operations=[start, *opening.rest])
        try:
            results = simulate(short, [w for w in wires if w in short.wires], self._seed())
        except TooLargeError:
            raise UnsupportedError("the gates after the map") from None
        self.polynomials_used |= how.used
        if opening.rest:
            self.polynomials_used.add("later gates on a state vector")
        if is_shown:
            self.polynomials_used.add("a stand-in for the state after failure")
            warnings.warn(
                "Where the flag is 0, qsfa.emulator knows the probability but not the state of the "
                "map's wires, and spreads it evenly over the output. Keep only the outcomes with "
                "flag 1, with the transform postselect(given={flag: 1}).",
                stacklevel=2,
            )
        return results

    def _from_gates(self, tape: Any, wires: list[Hashable], obstacle: str) -> Any:
        problem = f"qsfa.emulator cannot run {obstacle} here block by block"
        if self._evaluation.noise:
            raise DeviceError(f"{problem}, and its noise does not apply to gates. Set noise=0.")
        try:
            results = simulate(tape, wires, self._seed())
        except TooLargeError as error:
            size = str(error).partition(" Use the device")[0]
            raise DeviceError(
                f"{problem}. {size} Keep to one preparation and one heralded map. Then measure the "
                "test, flag or index wires, or use the transform postselect on the flag."
            ) from None
        self.polynomials_used.add("gates on a state vector")
        return results

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))
