"""A user's index as machine code. It is called by its address, so that one cached loop serves every index.

It is cached on disk too, under a digest of its code and of the values that it names, which numba freezes.
"""

import functools
import hashlib
import inspect
import pickle
import random
import sys
import warnings
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np
from numba import types

from ibol_envs.kernels.compiled import compile_once
from ibol_envs.kernels.compiling import compiling, reason_for
from ibol_envs.kernels.draws import METHODS, rng_on
from ibol_envs.kernels.source import PACKAGES
from ibol_envs.kernels.streams import word

from ..core.code_names import names_in, outside_values

DONE = -1
"""What the machine code returns if it gave every index. Otherwise it returns an option that has none."""
_LIBRARIES = {"builtins", "math", "numba", "numpy", "operator", "_operator", "random", "_random"}
_FLOATS, _WHOLE = types.CPointer(types.float64), types.int64
_SIGNATURE = (_FLOATS, _FLOATS, _FLOATS, types.CPointer(_WHOLE), _WHOLE, _WHOLE, types.CPointer(types.uint64))
"""Successes, trials, the indices to write, a list of options, its length, the step and the stream."""


class Call(NamedTuple):
    """What an index takes after its counts.

    Attributes:
        step: Whether the step comes third.
        named: Which of `rng` and `option` it names.
    """

    step: bool
    named: tuple[str, ...]


def call_of(index: Any, per_option: bool) -> Call:
    try:
        signature = inspect.signature(getattr(index, "py_func", index))
    except ValueError:  # Some functions that are written in C have none.
        return Call(not per_option, ())
    if not per_option and list(signature.parameters)[2:3] == ["rng"]:
        raise ValueError("an index of arrays takes step before rng. Add that, or set per_option=True for one option's")
    later = list(signature.parameters.values())[2 if per_option else 3 :]
    named = tuple(one.name for one in later if one.name == "rng" or (per_option and one.name == "option"))
    step = not per_option or any(
        one.name == "step" or (one.name not in named and one.default is one.empty) for one in later[:1]
    )
    try:
        signature.bind(*range(2 + step), **dict.fromkeys(named))
    except TypeError as error:
        rest = "then step, option and rng if it needs them" if per_option else "step, and then rng if it draws"
        raise ValueError(f"an index takes successes, trials, {rest}: {error}") from None
    return Call(step, named)


class IndexCode:
    """A function with the values that it names now. `shape` is that of its arrays, or None for an index of one option.

    Attributes:
        draws_globally: Whether it uses `np.random` or `random`.
        lasts: Whether `digest` means the same in another process.
    """

    def __init__(self, index: Any, shape: tuple[int, ...] | None) -> None:
        if not isinstance(function := getattr(index, "py_func", index), FunctionType):
            raise ValueError(f"compiled=True takes a plain function, not {index!r}. Write it as one, or drop compiled")
        self.function, self.shape, self.draws_globally, self.lasts = function, shape, False, True
        self.digest = hashlib.sha256(repr((self._frozen_in(function, set()), shape)).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IndexCode) and self.digest == other.digest

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexCode, (self.function, self.shape)

    def _frozen_in(self, function: FunctionType, seen: set[FunctionType]) -> list[Any]:
        values, attributes = outside_values(function), sorted(names_in(function.__code__).attributes)
        seen.add(function)
        for value in values:  # It grows by what it takes from modules.
            if isinstance(value, ModuleType):
                taken = [vars(value)[name] for name in attributes if name in vars(value)]
                if value is np and not names_in(function.__code__).names_random:  # It is `rng.random`.
                    taken = [part for part in taken if part is not np.random]
                values += [part for part in taken if all(part is not other for other in values)]
        return [_text_of(function.__code__), *(self._frozen(value, seen) for value in values)]

    def _frozen(self, value: Any, seen: set[FunctionType]) -> Any:
        if numba.extending.is_jitted(value):
            self.lasts &= _can_be_copied(value)
            made_with = value.targetoptions, value.locals, _can_be_copied(value) or id(value)
            return value.__qualname__, made_with, value.py_func in seen or self._frozen_in(value.py_func, seen)
        if isinstance(value, ModuleType):
            self.draws_globally |= value in (random, np.random)
            return value.__name__, vars(value).get("__version__")
        if callable(value):
            owner = getattr(value, "__self__", None)
            self.draws_globally |= isinstance(owner, random.Random | np.random.RandomState)
            home = getattr(value, "__module__", None) or type(value if owner is None else owner).__module__
            if home.partition(".")[0] in _LIBRARIES and not type(value).__module__.startswith(("numba", "ctypes")):
                return home, getattr(value, "__name__", id(value))
            if home.partition(".")[0] in PACKAGES:
                return home, value.__qualname__
        else:
            try:
                return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
            except (TypeError, ValueError, pickle.PickleError):  # numba will refuse it.
                pass
        self.lasts = False  # Its compiled form may be defined anywhere, as with `numba.extending.overload`.
        return id(value)


def _text_of(code: CodeType) -> list[Any]:
    constants = [_text_of(one) if isinstance(one, CodeType) else one for one in code.co_consts]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars
    return [code.co_code, code.co_exceptiontable, code.co_names, arguments, constants]


def address_of(code: IndexCode) -> int:
    """Where the C function with `_SIGNATURE` is, in this process."""
    return _machine_code(code)[1]


@functools.cache
def _machine_code(code: IndexCode) -> tuple[Any, int]:
    """The first result keeps the code alive."""
    call, options = call_of(code.function, code.shape is None), {"error_model": "numpy", "boundscheck": True}
    arguments = ", ".join(["successes", "trials", *["step"] * call.step, *(f"{name}={name}" for name in call.named)])
    scope = {"index": _Renamer(code.digest).dispatcher(code.function, options)}
    index = eval(f"lambda successes, trials, step, option, rng: index({arguments})", scope)
    index.__qualname__, fill = f"index_{code.digest}", _fill_listed if code.shape is None else _fill_all
    given = {"_index": numba.njit(**options)(index), "_SHAPE": code.shape, "_DRAWS_GLOBALLY": code.draws_globally}
    stamp = (code.digest, np.__version__, sys.version) if code.lasts else None
    try:
        with compiling(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Cannot cache compiled function")  # It names a very large array.
            own = FunctionType(fill.__code__, {**globals(), **given})
            dispatcher, _ = compile_once(own, _SIGNATURE, PACKAGES if stamp else None, stamp, {"error_model": "numpy"})
    except (numba.core.errors.NumbaError, NotImplementedError) as error:
        form = "must return a number" if code.shape is None else "gets arrays, unless per_option=True"
        raise ValueError(
            f"numba cannot compile the index ({reason_for(error)}). It {form}. Keep to the NumPy that numba supports, "
            "put @numba.njit on the functions that it calls, or drop compiled. To draw, name a parameter rng: it has "
            f"{', '.join(METHODS)}"
        ) from None
    return dispatcher, int(types.CompileResultWAP(dispatcher.overloads[_SIGNATURE]).address)


class _Renamer:
    """Copies a function, and the compiled functions that it calls, under names that hold its digest.

    Cached machine code calls a function by its name. If this process has compiled another of that name, as a closure
    over another number, the call could go there.
    """

    def __init__(self, digest: str) -> None:
        self._digest, self._made = digest, dict[int, Any]()

    def dispatcher(self, function: FunctionType, options: dict[str, Any]) -> Any:
        if id(function) not in self._made:
            scope, cells = dict(function.__globals__), tuple(CellType() for _ in function.__closure__ or ())
            twin = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
            twin.__qualname__, twin.__kwdefaults__ = f"{twin.__name__}_{self._digest}", function.__kwdefaults__
            self._made[id(function)], names = numba.jit(**options | {"nopython": True})(twin), names_in(twin.__code__)
            scope |= {name: self._own(scope[name], names.attributes) for name in names.globals if name in scope}
            for cell, original in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = self._own(original.cell_contents, names.attributes)
        return self._made[id(function)]

    def _own(self, value: Any, attributes: set[str]) -> Any:
        if _can_be_copied(value):
            return self.dispatcher(value.py_func, {**value.targetoptions, "locals": value.locals})
        if not isinstance(value, ModuleType) or value.__name__.partition(".")[0] in _LIBRARIES:
            return value
        twin, taken = ModuleType(value.__name__), attributes & vars(value).keys()
        vars(twin).update(vars(value), **{name: self._own(vars(value)[name], attributes - {name}) for name in taken})
        return twin


def _can_be_copied(value: Any) -> bool:
    """Whether it is a compiled function that was not given its types, which a copy would lack."""
    return bool(numba.extending.is_jitted(value) and value._can_compile)


# The two functions below are compiled with these set for one index.
_index: Any = None
_SHAPE: Any = None
_DRAWS_GLOBALLY = False


@numba.extending.register_jitable  # type: ignore[untyped-decorator]
def _seed_globally(stream: Any) -> None:
    """numba's generators are shared by all code in a thread, so each customer's draws start from the agent's stream."""
    np.random.seed(word(stream) >> np.uint64(32))  # noqa: NPY002
    random.seed(int(word(stream) >> np.uint64(32)))


def _fill_all(successes: Any, trials: Any, indices: Any, options: Any, size: int, step: int, seed: Any) -> int:
    stream = numba.carray(seed, 1)
    if _DRAWS_GLOBALLY:
        _seed_globally(stream)
    try:
        wins, counts = numba.carray(successes, _SHAPE).copy(), numba.carray(trials, _SHAPE).copy()
        given = np.asarray(_index(wins, counts, step, 0, rng_on(stream)))
    except Exception:
        return 0
    flat = given.ravel()
    if given.ndim > 0 and given.shape != _SHAPE and given.shape != (size,):
        return 0
    for option in range(size):
        value = flat[option * (given.ndim > 0)]
        if np.isnan(value):
            return option
        indices[option] = max(value, 0.0)
    return DONE


def _fill_listed(successes: Any, trials: Any, indices: Any, options: Any, count: int, step: int, seed: Any) -> int:
    stream = numba.carray(seed, 1)
    if _DRAWS_GLOBALLY:
        _seed_globally(stream)
    for position in range(count):
        option: int = options[position]
        try:
            value = float(_index(successes[option], trials[option], step, option, rng_on(stream)))
        except Exception:
            return option
        if np.isnan(value):
            return option
        indices[option] = max(value, 0.0)
    return DONE
