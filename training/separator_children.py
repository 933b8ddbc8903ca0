"""The second stage of the separator's training, which adds children's lungs and more murmurs.

It goes on from the weights that separator.py has written to the same file. The constants were
chosen by judgement.
"""

import numpy as np
import torch
from children_examples import ChildMixtureSampler
from corpus import names_with_murmur, read_training_corpus
from fitting import fit, parse_arguments, save_weights
from separator import BATCH_SIZE, Separator, loss_of
from torch import Tensor

#: The peak learning rate.
LEARNING_RATE = 1.2e-3
#: The number of training steps.
N_STEPS = 6000
#: The steps between two checkpoints.
CHECKPOINT_EVERY = 500
#: The result is this share of the way from the first stage's weights to the trained ones. Further
#: on, the murmurs of the validation people begin to go to the lung.
TRAINED_SHARE = 0.85


def main() -> None:
    """Train the network further, and replace its weights."""
    args = parse_arguments(__doc__, "separator", N_STEPS)
    model = Separator()
    with np.load(args.out) as weights:
        first = {name: torch.tensor(array).float() for name, array in weights.items()}
    model.load_state_dict(first)
    sampler = ChildMixtureSampler(
        read_training_corpus(args.data), names_with_murmur(args.data), np.random.default_rng(1)
    )
    checkpoint = args.out.with_suffix(".checkpoint.npz")

    def batch_loss(step: int) -> Tensor:
        if step % CHECKPOINT_EVERY == 0:
            save_weights(model, checkpoint)
        examples = [sampler.example() for _ in range(BATCH_SIZE)]
        # This halves the time on a processor that computes in bfloat16.
        with torch.autocast("cpu", torch.bfloat16):
            return loss_of(model, *map(np.array, zip(*examples, strict=True)))

    fit(model, batch_loss, args.steps, LEARNING_RATE)
    for name, weight in model.named_parameters():
        weight.data = first[name].lerp(weight.data.half().float(), TRAINED_SHARE)
    save_weights(model, args.out)
    checkpoint.unlink()


if __name__ == "__main__":
    main()
