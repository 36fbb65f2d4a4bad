"""Two published networks, in PyTorch. Windows are by example, axis and sample: acc, then gyro."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from analytics.learning.model import Arrays
from analytics.learning.progress import report_progress

BATCH_SIZE = 32
MIN_STEPS, MAX_STEPS, EPOCHS = 150, 4000, 4
TASK_WEIGHTS = (1.0, 2.0)  # the head's and the body's, as CHAR has them


def _convolution(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, kernel, padding="same"),
        nn.MaxPool1d(2),
        nn.BatchNorm1d(outputs),
        nn.ReLU(),
    )


class Cnn(nn.Module):
    """The CNN of Laporte et al. (EarComp 2021): three layers of 128 maps, kernels of 7, dropout.

    It pools and normalizes after each layer, where theirs pools once, and ends in a softmax.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        super().__init__()
        self.maps = nn.Sequential(*(_convolution(inputs, 128, 7) for inputs in (6, 128, 128)))
        self.choice = nn.Sequential(nn.Dropout(0.5), nn.Linear(128, sizes[0]))

    def forward(self, windows: Tensor) -> list[Tensor]:
        return [self.choice(self.maps(windows).amax(dim=2))]


class Carn(nn.Module):
    """Zhu et al.'s CHAR network: layers for each sensor and for both, then a head for each task.

    The paper gives no sizes for its convolutions. They run once over the window here, and their
    output is the frames, where the paper runs them on each of its overlapping frames.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        super().__init__()
        self.acc, self.gyro = _convolution(3, 32, 5), _convolution(3, 32, 5)
        self.both = _convolution(64, 64, 5)
        self.tops = nn.ModuleList(map(_TaskHead, (256, 128), sizes))

    def forward(self, windows: Tensor) -> list[Tensor]:
        shared = self.both(torch.cat([self.acc(windows[:, :3]), self.gyro(windows[:, 3:])], 1))
        return [top(shared) for top in self.tops]


class _TaskHead(nn.Module):
    def __init__(self, units: int, classes: int) -> None:
        super().__init__()
        self.maps = _convolution(64, 64, 3)
        self.memory = nn.GRU(64, units, batch_first=True, bidirectional=True)
        self.choice = nn.Linear(2 * units, classes)

    def forward(self, shared: Tensor) -> Tensor:
        _, last = self.memory(self.maps(shared).transpose(1, 2))
        scores: Tensor = self.choice(torch.cat([last[0], last[1]], 1))
        return scores


NETWORKS = {"cnn": Cnn, "carn": Carn}


def fit(name: str, windows: NDArray[np.float32], answers: NDArray[np.intp]) -> Arrays:
    """Train a network, and return its weights.

    `answers` has a column for each task. Every combination of them is drawn equally often.
    """
    _, groups, counts = np.unique(answers, axis=0, return_inverse=True, return_counts=True)
    probabilities = 1 / counts[groups.ravel()] / len(counts)
    steps = int(np.clip(EPOCHS * len(windows) / BATCH_SIZE, MIN_STEPS, MAX_STEPS))
    rng = np.random.default_rng(0)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = NETWORKS[name]((answers.max(axis=0) + 1).tolist())
        optimizer = torch.optim.Adam(network.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 2e-3, total_steps=steps)
        for step in range(steps):
            rows = rng.choice(len(windows), BATCH_SIZE, p=probabilities)
            found, true = (
                network(torch.from_numpy(windows[rows])),
                torch.from_numpy(answers[rows].T),
            )
            losses = zip(TASK_WEIGHTS, map(nn.functional.cross_entropy, found, true), strict=False)
            optimizer.zero_grad()
            torch.autograd.backward([weight * loss for weight, loss in losses])
            optimizer.step()
            schedule.step()
            report_progress(step + 1, steps)
    return {key: value.numpy() for key, value in network.state_dict().items()}


def log_probabilities(
    name: str, weights: Arrays, sizes: Sequence[int], windows: NDArray[np.float32]
) -> list[NDArray[Any]]:
    """Predict each task's log probabilities. Raise `RuntimeError` if the weights do not fit."""
    network = NETWORKS[name](sizes).eval()
    network.load_state_dict({key: torch.tensor(value) for key, value in weights.items()})
    with torch.no_grad():
        return [each.log_softmax(dim=1).numpy() for each in network(torch.from_numpy(windows))]
