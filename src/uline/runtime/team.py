"""Threads that share many short stages of work inside one kernel.

Waking a thread takes some tens of microseconds, which is as long as such a stage. So the members of a team are woken
once, and then meet on a *board* of atomic counters. Every stage has the same number of tasks. Member 0, the *leader*,
opens a stage, and goes on alone when its tasks are finished:

    for stage in range(stages):
        begin_stage(board, member, stage)
        for turn in range(tasks):
            task = own_task(board, member, turn)
            if claim(board, stage, task):
                ...
                finish(board)
        if member == LEADER:
            end_stage(board, stage)
            ...

Any member may claim any task, and the leader waits only for those that were claimed. So a member that comes late, or
never, holds nothing up. Each task writes to a place of its own, and the result does not depend on who did which.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from uline.runtime.jit import routine
from uline.runtime.threads import run_all

Board = NDArray[np.int64]

LEADER = 0

# The places on a board. Those that change lie on cache lines of their own. Each task then has its next stage.
_MEMBERS, _OPENED, _FINISHED, _TASKS = 0, 8, 16, 24
_DISMISSED = 2**62  # stages opened: so many that no member waits any more
_SPINS = 2000  # looks at a counter, about a microsecond, after which the core is offered to any other thread

_intrinsic: Any = intrinsic  # callers leave out the first parameter, which type checkers cannot know
_YIELD = "uline_yield"  # a name, since an address in a kernel could not be cached
if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
llvmlite.binding.add_symbol(_YIELD, ctypes.cast(_system_yield, ctypes.c_void_p).value)


def run_team(work: Callable[[Board, int], None], tasks: int, members: int) -> None:
    """Call ``work(board, member)`` for so many members, on as many threads as `run_all` gives."""
    board = np.zeros(_TASKS + tasks, np.int64)
    board[_MEMBERS] = members

    def lead() -> None:
        try:
            work(board, LEADER)
        finally:  # even if Ctrl-C came before it began
            board[_OPENED] = _DISMISSED

    others: list[Callable[[], None]] = [partial(work, board, member) for member in range(1, members)]
    run_all([lead, *others])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    board = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(board.data, [values[1]])


@_intrinsic
def _read(typing: Any, board: Any, place: Any) -> Any:
    """board[place]. All that was written before it was set can then be read."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(board, types.intp), build


@_intrinsic
def _count_up(typing: Any, board: Any, place: Any) -> Any:
    """board[place] += 1, as one step."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.atomic_rmw("add", _address(context, builder, signature, values), ir.IntType(64)(1), "acq_rel")

    return types.void(board, types.intp), build


@_intrinsic
def _count_up_from(typing: Any, board: Any, place: Any, expected: Any) -> Any:
    """Likewise if board[place] is `expected`, and whether it was."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raised = builder.add(values[2], ir.IntType(64)(1))
        outcome = builder.cmpxchg(
            _address(context, builder, signature, values), values[2], raised, "acq_rel", "acquire"
        )
        return builder.extract_value(outcome, 1)

    return types.boolean(board, types.intp, types.int64), build


@_intrinsic
def _offer_core(typing: Any) -> Any:
    """Let any thread run that is waiting for this core."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), _YIELD), [])

    return types.void(), build


@routine
def _wait_for(board: Board, place: int, count: int) -> None:
    spins = 0
    while _read(board, place) < count:
        spins += 1
        if spins % _SPINS == 0:
            _offer_core()


@routine
def begin_stage(board: Board, member: int, stage: int) -> None:
    """The leader opens the stage, and the others wait for that."""
    if member == LEADER:
        _count_up(board, _OPENED)
    _wait_for(board, _OPENED, stage + 1)


@routine
def own_task(board: Board, member: int, turn: int) -> int:
    """The task to try at this turn. Each member begins with its own share, whose data its core still holds."""
    tasks = len(board) - _TASKS
    return int((member * tasks // board[_MEMBERS] + turn) % tasks)


@routine
def claim(board: Board, stage: int, task: int) -> bool:
    """Whether this task was still free. The caller must then do it, and `finish`."""
    return bool(_read(board, _OPENED) < _DISMISSED and _count_up_from(board, _TASKS + task, stage))


@routine
def finish(board: Board) -> None:
    """Say that a task is done."""
    _count_up(board, _FINISHED)


@routine
def end_stage(board: Board, stage: int) -> None:
    """Wait until all tasks of the stage are done."""
    _wait_for(board, _FINISHED, (stage + 1) * (len(board) - _TASKS))
