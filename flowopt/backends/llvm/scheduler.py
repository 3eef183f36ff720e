"""The native loop that keeps lanes filled. It is the same for every machine."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable

from flowopt.backends.llvm.jit import Compiled, compile_ir

# `scratch` holds slot after slot, each across all lanes, and then a flag for lanes still going.
# `owner` holds each lane's row of `rows`, or -1. `block` returns whether all lanes are going.
_IR = """
define internal void @copy(ptr %from, i64 %from.stride, ptr %to, i64 %to.stride, i64 %count) {
entry:
  br label %loop
loop:
  %left = phi i64 [%count, %entry], [%left.next, %loop]
  %source = phi ptr [%from, %entry], [%source.next, %loop]
  %target = phi ptr [%to, %entry], [%target.next, %loop]
  %value = load i64, ptr %source
  store i64 %value, ptr %target
  %source.next = getelementptr i64, ptr %source, i64 %from.stride
  %target.next = getelementptr i64, ptr %target, i64 %to.stride
  %left.next = sub i64 %left, 1
  %more = icmp sgt i64 %left.next, 0
  br i1 %more, label %loop, label %done
done:
  ret void
}

define void @main(ptr %block, ptr %rows, i64 %count, i64 %slots, i64 %lanes,
                  ptr %scratch, ptr %owner, ptr %stop, ptr %log) {
entry:
  %flags.offset = mul i64 %slots, %lanes
  %flags = getelementptr double, ptr %scratch, i64 %flags.offset
  br label %visit
visit:
  %lane = phi i64 [0, %entry], [%lane.next, %visited], [0, %ran]
  %waiting = phi i64 [0, %entry], [%waiting.next, %visited], [%waiting.next, %ran]
  %busy = phi i1 [false, %entry], [%busy.next, %visited], [false, %ran]
  %column = getelementptr double, ptr %scratch, i64 %lane
  %owner.at = getelementptr i64, ptr %owner, i64 %lane
  %row = load i64, ptr %owner.at
  %owned = icmp sge i64 %row, 0
  %flag.at = getelementptr double, ptr %flags, i64 %lane
  %flag = load i64, ptr %flag.at
  %going = icmp ne i64 %flag, 0
  br i1 %going, label %visited, label %idle
idle:
  br i1 %owned, label %retire, label %vacant
retire:
  %old.offset = mul i64 %row, %slots
  %old = getelementptr double, ptr %rows, i64 %old.offset
  call void @copy(ptr %column, i64 %lanes, ptr %old, i64 1, i64 %slots)
  store i64 -1, ptr %owner.at
  br label %vacant
vacant:
  %remain = icmp slt i64 %waiting, %count
  br i1 %remain, label %refill, label %visited
refill:
  %new.offset = mul i64 %waiting, %slots
  %new = getelementptr double, ptr %rows, i64 %new.offset
  call void @copy(ptr %new, i64 1, ptr %column, i64 %lanes, i64 %slots)
  store i64 %waiting, ptr %owner.at
  %taken = add i64 %waiting, 1
  br label %visited
visited:
  %waiting.next = phi i64 [%waiting, %visit], [%waiting, %vacant], [%taken, %refill]
  %occupied = phi i1 [%owned, %visit], [false, %vacant], [true, %refill]
  %busy.next = or i1 %busy, %occupied
  %lane.next = add i64 %lane, 1
  %unvisited = icmp slt i64 %lane.next, %lanes
  br i1 %unvisited, label %visit, label %decide
decide:
  br i1 %busy.next, label %poll, label %done
poll:
  %signal = load volatile i8, ptr %stop
  %stopped = icmp ne i8 %signal, 0
  br i1 %stopped, label %done, label %ran
ran:
  %all.going = call i1 %block(ptr %scratch, ptr %stop, ptr %log)
  br i1 %all.going, label %poll, label %visit
done:
  ret void
}
"""


@functools.cache
def scheduler() -> tuple[Callable[..., None], Compiled]:
    """The function, and the code that must outlive it."""
    code, pointer, integer = compile_ir(_IR), ctypes.c_void_p, ctypes.c_int64
    signature = ctypes.CFUNCTYPE(None, *[pointer] * 2, *[integer] * 3, *[pointer] * 4)
    return signature(code.address), code
