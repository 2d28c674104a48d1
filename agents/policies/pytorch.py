"""Copying, pickling, digesting and calling PyTorch objects. PyTorch is used only if the program has imported it."""

import contextlib
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

_CLASS_NUMBER = re.compile(rb"\.___torch_mangle_\d+")
"""TorchScript numbers the classes of one name in the order in which a process met them."""


def loaded() -> Any:
    """PyTorch if the program has imported it, or else None."""
    return sys.modules.get("torch")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Run PyTorch on one thread, so that sums round alike everywhere and workers do not compete for cores."""
    with contextlib.ExitStack() as undo:
        if torch := loaded():
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def copying_any_tensor() -> contextlib.AbstractContextManager[Any]:
    """Lets `deepcopy` take a tensor that is the result of a computation. The copy has no history."""
    import torch

    class Detaching(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
                return args[0].detach().clone()
            return func(*args, **(kwargs or {}))

    return Detaching()


def is_script(value: Any) -> bool:
    return bool(torch := loaded()) and isinstance(value, torch.jit.ScriptModule | torch.jit.ScriptFunction)


def reduce_script(script: Any) -> tuple[Any, ...]:
    """Tell pickle to store TorchScript, which it cannot pickle, in TorchScript's own file format."""
    return _load_script, (_saved(script),)


def _saved(script: Any) -> bytes:
    with warnings.catch_warnings(action="ignore"):
        loaded().jit.save(script, saved := io.BytesIO())
    return saved.getvalue()


def _load_script(saved: bytes) -> Any:
    import torch

    with warnings.catch_warnings(action="ignore"):
        return torch.jit.load(io.BytesIO(saved))  # type: ignore[no-untyped-call]


def content_of(value: Any) -> Any:
    """A tensor or TorchScript as plain values that are the same in every process; None for anything else."""
    if (torch := loaded()) and isinstance(value, torch.Tensor):
        dense = value.detach().to_dense().dequantize() if value.is_quantized else value.detach().to_dense()
        return [str(value.dtype), list(value.shape), dense.cpu().reshape(-1).contiguous().view(torch.uint8).numpy()]
    if not is_script(value):
        return None
    parts = list(value.modules()) if hasattr(value, "modules") else [value]
    code = [_CLASS_NUMBER.sub(b"", getattr(part, "code", "").encode()) for part in parts]
    try:
        return [code, _saved_content(value)]
    except RuntimeError:  # A script that calls back into Python cannot be saved.
        return [code, dict(value.state_dict()) if hasattr(value, "state_dict") else None]


def _saved_content(script: Any) -> list[Any]:
    """A script's code lines and data, from its saved form. The lines are sorted, as their order varies by process."""
    code, data = set[bytes](), {}
    with zipfile.ZipFile(io.BytesIO(_saved(script))) as archive:
        for path in archive.namelist():
            name, content = path.partition("/")[2], archive.read(path)
            if name.endswith((".py", ".pkl")):
                content = _CLASS_NUMBER.sub(b"", content)
            if name.endswith(".py"):
                code.update(content.splitlines())
            elif name.startswith(("data", "constants")):
                data[name] = content
    return [sorted(code), data]


def as_inputs(module: Any, value: Any) -> Any:
    """Arrays as tensors on a module's device, and floats in its precision."""
    if isinstance(value, dict):
        return {name: as_inputs(module, entry) for name, entry in value.items()}
    tensor, weight = loaded().as_tensor(value), next(iter(module.parameters()), None)
    if weight is None:
        return tensor
    return tensor.to(weight.device, weight.dtype if tensor.is_floating_point() else tensor.dtype)


def as_array(value: Any) -> Any:
    """A tensor as a NumPy array, whatever its device and precision. Any other value is returned as it is."""
    if (torch := loaded()) and isinstance(value, torch.Tensor):
        return (value.float() if value.is_floating_point() else value).numpy(force=True)
    return value
