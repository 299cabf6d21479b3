"""Ipopt on a program. The derivatives are made once, and serve any choice of its rows."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from bus_node.nlp.network import Reals
from bus_node.nlp.program import Expression, Program

Options = dict[str, Any]
Mask = NDArray[np.bool_]

_ALWAYS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 1e-10, "option_file_name": ""}
_QUIET: Options = {"print_time": False, "show_eval_warnings": False, "inputs_check": False}


@dataclass(frozen=True)
class Solution:
    values: Reals
    bound_multipliers: Reals
    multipliers: Reals
    """Of all rows. It is 0 for one that was left out."""
    solved: bool = False
    message: str = ""


class Ipopt:
    def __init__(
        self, program: Program, objective: Expression, halted: Callable[[], bool] | None = None
    ) -> None:
        """`halted` is asked after each iteration."""
        _use_one_thread()
        self._halt = halted and _Halt(halted)
        self._made: tuple[tuple[Options, bytes], _Call] | None = None
        self._x, self._p = x, p = program.unknowns.whole(), program.parameters.whole()
        rows, weight = program.rows.whole(), casadi.MX.sym("weight")
        multipliers = casadi.MX.sym("multipliers", rows.numel())

        # Derivatives are taken by the names as if they were unknowns, and then by the chain rule.
        named = casadi.vertcat(x, program.names.whole())
        meant = casadi.vertcat(x, program.meanings.whole())
        self._chain = chain = casadi.Function("chain", [x], [casadi.jacobian(meant, x)])(0)

        def of_unknowns(*outputs: Expression, more: tuple[Expression, ...] = ()) -> Any:
            return casadi.Function("named", [named, p, *more], outputs).call([meant, p, *more])

        self._objective, self._rows = (casadi.densify(*of_unknowns(x)) for x in (objective, rows))
        self._jacobian = of_unknowns(rows, casadi.jacobian(rows, named))
        value, gradient = of_unknowns(objective, casadi.gradient(objective, named))
        gradient = casadi.densify(chain.T @ gradient)
        self._gradient = casadi.Function("nlp_grad_f", [x, p], [casadi.densify(value), gradient])
        lagrangian = weight * objective + casadi.dot(multipliers, rows)
        (hessian,) = of_unknowns(casadi.hessian(lagrangian, named)[0], more=(weight, multipliers))
        hessian = casadi.triu(chain.T @ hessian @ chain)
        self._hessian = casadi.Function("hessian", [x, p, weight, multipliers], [hessian])
        self._all_rows = _Call(casadi.Function("rows", [x, p], [self._rows], ["x", "p"], ["g"]))

    def rows_at(self, values: Reals, parameters: Reals) -> Reals:
        return self._all_rows(x=values, p=parameters)["g"]

    def solve(
        self, program: Program, start: Solution, options: Options, rows: Mask | None = None
    ) -> Solution:
        """With the bounds and parameters of this program, which has the expressions of ours."""
        rows = np.ones(len(program.rows.low), bool) if rows is None else rows
        solver = self._solver(options, rows)
        found = solver(
            x0=start.values,
            lam_x0=start.bound_multipliers,
            lam_g0=start.multipliers[rows],
            p=program.parameters.low,
            lbx=program.unknowns.low,
            ubx=program.unknowns.high,
            lbg=program.rows.low[rows],
            ubg=program.rows.high[rows],
        )
        multipliers, stats = np.zeros(len(rows)), solver.buffer.stats()
        multipliers[rows] = found["lam_g"]
        values = found["x"].clip(program.unknowns.low, program.unknowns.high)
        message = stats["return_status"].replace("_", " ").lower()
        return Solution(values, found["lam_x"], multipliers, stats["success"], message)

    def _solver(self, options: Options, rows: Mask) -> "_Call":
        """The last one is kept. Making one takes a few milliseconds."""
        if self._made is None or self._made[0] != (options, rows.tobytes()):
            x, p, kept = self._x, self._p, np.flatnonzero(rows).tolist()
            weight, own = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", len(kept))
            multipliers = casadi.MX.zeros(len(rows))
            multipliers[kept] = own
            values, jacobian = (each[kept, :] for each in self._jacobian)
            values, jacobian = casadi.densify(values), jacobian @ self._chain
            hessian = self._hessian(x, p, weight, multipliers)
            given: Options = {
                "ipopt": _ALWAYS | options,
                "grad_f": self._gradient,
                "jac_g": casadi.Function("nlp_jac_g", [x, p], [values, jacobian]),
                "hess_lag": casadi.Function("nlp_hess_l", [x, p, weight, own], [hessian]),
                "no_nlp_grad": True,
                "calc_lam_p": False,
            } | ({"iteration_callback": self._halt} if self._halt else {})
            problem = {"x": x, "p": p, "f": self._objective, "g": self._rows[kept, :]}
            solver = _Call(casadi.nlpsol("opf", "ipopt", problem, _QUIET | given))
            self._made = (options, rows.tobytes()), solver
        return self._made[1]


def start_at(program: Program, values: Reals) -> Solution:
    return Solution(values, np.zeros(len(values)), np.zeros(len(program.rows.low)))


class _Call:
    """A function on arrays as they are. CasADi's own calls convert them number by number."""

    def __init__(self, function: Any) -> None:
        self._places = {name: function.index_in(name) for name in function.name_in()}
        ends = list(accumulate(map(function.nnz_out, function.name_out()), initial=0))
        self._size, self._at = ends[-1], dict(zip(function.name_out(), pairwise(ends), strict=True))
        self.buffer, self._evaluate = function.buffer()

    def __call__(self, **inputs: Reals) -> dict[str, Reals]:
        buffer, whole = self.buffer, np.zeros(self._size)
        outputs = {name: whole[start:end] for name, (start, end) in self._at.items()}
        for name, array in inputs.items():
            buffer.set_arg(self._places[name], array.data)
        for index, array in enumerate(outputs.values()):
            buffer.set_res(index, array.data)
        self._evaluate()
        whole[~np.isfinite(whole)] = 0.0
        return outputs


class _Halt(casadi.Callback):
    """Ipopt stops when this returns 1. It asks for none of the iterate, which would be copied."""

    def __init__(self, halted: Callable[[], bool]) -> None:
        casadi.Callback.__init__(self)
        self._halted = halted
        self.construct("halt", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _iterate: Any) -> list[int]:
        return [int(self._halted())]


@cache
def _use_one_thread() -> None:
    """More would only spin on matrices this sparse, and the bits could depend on their number."""
    casadi.load_nlpsol("ipopt")
    for path in Path(casadi.__file__).parent.glob("*openblas*"):
        with suppress(OSError, AttributeError):
            ctypes.CDLL(str(path)).openblas_set_num_threads(1)
