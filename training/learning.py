"""What both networks share: their layers in PyTorch, the loop that fits them, and their files."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import mne_cyclo

PACKAGED = Path(mne_cyclo.__file__).parent / "weights"


class Neighbours(nn.Module):
    """The twin of ``mne_cyclo.dsp.network.convolve``, on (batch, time, [freq,] channel)."""

    def __init__(self, width: int, dilation: int = 1, axis: int = 0) -> None:
        super().__init__()
        layer = nn.Conv1d(width, width, 3)
        self.weight, self.bias, self.dilation, self.axis = layer.weight, layer.bias, dilation, axis

    def forward(self, x: Tensor) -> Tensor:
        """Convolve, in the way that is quickest on a CPU."""
        if x.ndim == 3:
            padded, step = functional.pad(x, (0, 0, self.dilation, self.dilation)), self.dilation
            taps = torch.cat([padded[:, : -2 * step], x, padded[:, 2 * step :]], -1)
            return functional.linear(taps, self.weight.transpose(1, 2).flatten(1), self.bias)
        kernel, reach = self.weight.unsqueeze(3 - self.axis), (1 - self.axis, self.axis)
        out = functional.conv2d(x.permute(0, 3, 1, 2), kernel, self.bias, padding=reach)
        return out.permute(0, 2, 3, 1)


class Stack(nn.Module):
    """The twin of ``mne_cyclo.dsp.network.temporal_stack``."""

    def __init__(self, n_inputs: int, width: int, dilations: list[int]) -> None:
        super().__init__()
        self.entry = nn.Linear(n_inputs, width)
        self.wide = nn.ModuleList(Neighbours(width, dilation) for dilation in dilations)
        self.narrow = nn.ModuleList(nn.Linear(width, width) for _ in dilations)
        self.register_buffer("dilations", torch.tensor(dilations))

    def forward(self, x: Tensor) -> Tensor:
        """Run the layers."""
        x = self.entry(x)
        for wide, narrow in zip(self.wide, self.narrow, strict=True):
            x = x + narrow(wide(x).relu())
        return x.relu()


def arguments(description: str, steps: int, folds: int) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=os.environ.get("MNE_CYCLO_DATA"))
    parser.add_argument("--out", type=Path, default=Path("build/weights"), help="for the folds")
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--folds", type=int, default=folds)
    parser.add_argument("--only", nargs="+", help="folds to leave out in turn, or 'final'")
    args = parser.parse_args()
    if args.data is None:
        parser.error("Give --data, or set MNE_CYCLO_DATA.")
    args.only = args.only or [*map(str, range(args.folds)), "final"]
    args.out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    return args


def fit(model: nn.Module, loss_of_batch: Callable[[], Tensor], steps: int, rate: float) -> None:
    """Fit by one cycle of learning rates.

    The hidden matrices take orthogonalised steps (Jordan et al. 2024), which learn more from
    each batch than Adam's.
    """
    hidden = [p for p in model.parameters() if p.ndim > 1 and min(p.shape[:2]) >= 32]
    rest = [p for p in model.parameters() if not any(p is q for q in hidden)]
    adam = torch.optim.AdamW(rest, rate, betas=(0.9, 0.98), weight_decay=0.01)
    momenta, start, recent = [torch.zeros_like(p) for p in hidden], time.monotonic(), []
    for step in range(steps):
        now = rate * min((step + 1) / 50, 1, (steps - step) / (0.7 * steps))
        adam.param_groups[0]["lr"] = now
        model.zero_grad()
        (loss := loss_of_batch()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        adam.step()
        with torch.no_grad():
            for weight, momentum in zip(hidden, momenta, strict=True):
                momentum.lerp_(weight.grad, 0.08)
                direction = _orthogonal(weight.grad.lerp(momentum, 0.92).flatten(1))
                size = now * 0.2 * max(direction.shape) ** 0.5
                weight.mul_(1 - 0.1 * now).sub_(direction.reshape(weight.shape), alpha=size)
        recent.append(loss.item())
        if (step + 1) % 200 == 0:
            seconds = time.monotonic() - start
            print(
                f"step {step + 1}: loss {np.mean(recent[-200:]):.3f}, {seconds:.0f} s", flush=True
            )


def _orthogonal(matrix: Tensor) -> Tensor:
    """Bring all singular values near 1, by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    x = matrix / (matrix.norm() + 1e-9)
    for _ in range(4):
        gram = x @ x.T
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x


def path_of(args: argparse.Namespace, name: str, fold: str) -> Path:
    """Give the file of the network that never saw a fold, or of the final one."""
    return PACKAGED / f"{name}.npz" if fold == "final" else args.out / f"{name}_{fold}.npz"


def save(model: nn.Module, path: Path) -> None:
    """Write the weights, in half precision."""
    arrays = {name: value.numpy().astype(np.float16) for name, value in model.state_dict().items()}
    np.savez_compressed(partial := path.with_suffix(".partial.npz"), **arrays)
    partial.replace(path)
