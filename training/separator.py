"""Train the network of HeartLungSeparator, which masks the spectrogram of one channel.

This is the first stage, and separator_children.py is the second.
The constants were chosen by judgement, with the validation people in view.
"""

import numpy as np
import torch
from corpus import read_training_corpus
from fitting import fit, parse_arguments, save_weights
from layers import Attention, TemporalStack, ThreeTapConvolution
from separator_examples import FREQS, MixtureSampler
from torch import Tensor, nn

from mne_cyclo.pcg.mask import spectrogram_features

#: The features of each bin.
N_FEATURES = 3
#: The examples in a batch.
BATCH_SIZE = 6
#: The channels of the temporal stacks.
N_CHANNELS = 80
#: The dilations of the blocks before and after the attention, in frames.
DILATIONS = [1, 2, 4, 8, 16, 32]
LATE_DILATIONS = [11, 3, 1]
#: The context values that the stacks pass to each bin.
N_CONTEXT = 4
#: The channels of the layers that work on single bins.
N_LOCAL = 8
#: The peak learning rate.
LEARNING_RATE = 4e-3
#: The number of training steps.
N_STEPS = 13000
#: Added to the relative error (-25 dB), so that easy examples do not dominate the loss.
ERROR_FLOOR = 3e-3
#: The share of the loss that is measured after whitening, so that weak bands count beside rumble.
WHITENED_SHARE = 0.3
#: Whitening divides by the mean spectrum to this power, down to this share of its peak (-60 dB).
WHITENING_EXPONENT = 0.8
WHITENING_FLOOR = 1e-6


class Separator(nn.Module):
    """The equivalent of ``mne_cyclo.pcg.mask.heart_mask``, which describes the layers."""

    def __init__(self) -> None:
        super().__init__()
        self.stack = TemporalStack(N_FEATURES * len(FREQS), N_CHANNELS, DILATIONS)
        self.recall = Attention(N_CHANNELS)
        self.late = TemporalStack(N_CHANNELS, N_CHANNELS, LATE_DILATIONS)
        self.tell = nn.Linear(N_CHANNELS, N_CONTEXT * len(FREQS))
        self.join = nn.Linear(N_CONTEXT + N_FEATURES, N_LOCAL)
        self.across = ThreeTapConvolution(N_LOCAL, axis=1)
        self.along = ThreeTapConvolution(N_LOCAL)
        self.out = nn.Linear(N_LOCAL, 1)

    def forward(self, x: Tensor) -> Tensor:
        """Return the mask, (batch, time, freq), for features of shape (batch, time, freq, 3)."""
        temporal = self.stack(x.flatten(2))
        temporal = self.late(temporal + self.recall(temporal))
        context = self.tell(temporal).unflatten(2, (len(FREQS), N_CONTEXT))
        hidden = self.join(torch.cat([context, x], -1)).relu_()
        hidden = hidden + self.across(hidden).relu_()
        hidden = hidden + self.along(hidden).relu_()
        return (hidden @ self.out.weight[0] + self.out.bias + context[..., 0]).float().sigmoid()


def loss_of(model: nn.Module, mixture: np.ndarray, heart: np.ndarray) -> Tensor:
    """Return the heart's squared error over the mixture's power in dB, as it is and whitened."""
    # The error is that of the best real mask, plus the weighted distance from that mask.
    power = mixture.real**2 + mixture.imag**2
    best_mask = (heart * mixture.conj()).real / (power + 1e-20)
    least_error = (heart.real**2 + heart.imag**2 - best_mask**2 * power).sum(1)
    mask = model(torch.tensor(np.array([spectrogram_features(x) for x in mixture])))
    excess_error = (torch.tensor(power) * (mask - torch.tensor(best_mask)) ** 2).sum(1)
    error = excess_error + torch.tensor(least_error)
    spectrum = torch.tensor(power.sum(1))
    whitening = (spectrum + WHITENING_FLOOR * spectrum.amax(1, True)) ** -WHITENING_EXPONENT
    plain, whitened = (
        10 * torch.log10((error * weight).sum(1) / (spectrum * weight).sum(1) + ERROR_FLOOR).mean()
        for weight in (1, whitening)
    )
    return plain.lerp(whitened, WHITENED_SHARE)


def train(sampler: MixtureSampler, steps: int) -> nn.Module:
    """Train a network on mixtures that are drawn anew for each step."""
    torch.manual_seed(0)
    model = Separator()

    def batch_loss(step: int) -> Tensor:
        examples = [sampler.example() for _ in range(BATCH_SIZE)]
        return loss_of(model, *map(np.array, zip(*examples, strict=True)))

    fit(model, batch_loss, steps, LEARNING_RATE)
    return model


def main() -> None:
    """Train the network, and write its weights."""
    args = parse_arguments(__doc__, "separator", N_STEPS)
    sampler = MixtureSampler(read_training_corpus(args.data), np.random.default_rng(0))
    save_weights(train(sampler, args.steps), args.out)


if __name__ == "__main__":
    main()
