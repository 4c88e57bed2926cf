"""Trains a small network to tell three spirals apart. It can be stopped at any moment, and ends with the same model.

Three habits make that so, and they carry over to any framework:
- The checkpoint holds everything that the next step depends on: weights, momentum, place in the epoch and RNG.
- A save writes a new file and renames it, so the folder always holds a whole checkpoint.
- A signal only sets a flag. The loop saves between two steps, where the state is consistent.
"""

import argparse
import json
import math
import os
import random
import signal
import sys
from pathlib import Path

CLASSES, HIDDEN, BATCH = 3, 16, 8
LEARNING_RATE, MOMENTUM, INPUT_NOISE = 0.05, 0.9, 0.02


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--save-every", type=int, default=10, metavar="STEPS")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, default="/ckpt", metavar="FOLDER")
    parser.add_argument("--out", type=Path, default="/out", metavar="FOLDER")
    args = parser.parse_args()

    received = []
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _frame: received.append(number))

    data = spirals()
    rng = random.Random(args.seed)
    checkpoint = args.checkpoint / "state.json"
    if checkpoint.exists():
        state = json.loads(checkpoint.read_text())
        version, words, spare = state.pop("rng")
        rng.setstate((version, tuple(words), spare))
    else:
        state = first_state(rng)
    print(f"starting at step {state['step']}")

    while state["step"] < args.steps:
        loss = train_step(state, data, rng, LEARNING_RATE * (1 - state["step"] / args.steps))
        stopping = bool(received)
        if stopping or state["step"] % args.save_every == 0 or state["step"] == args.steps:
            save(checkpoint, {**state, "rng": rng.getstate()})
            print(f"step={state['step']} loss={loss:.4f}")
        if stopping:
            print(f"stopped at step {state['step']} by {signal.Signals(received[0]).name}")
            # Not 0, which would say that the model is finished.
            sys.exit(128 + received[0])

    save(args.out / "model.json", state["weights"])
    right = sum(predict(state["weights"], point) == label for point, label in data)
    print(f"accuracy {right / len(data):.3f}")


def save(path, value):
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    draft.write_text(json.dumps(value))
    os.replace(draft, path)


def spirals(points_per_class=88):
    data = []
    for label in range(CLASSES):
        for index in range(1, points_per_class + 1):
            radius = index / points_per_class
            angle = 4 * radius + 2 * math.pi * label / CLASSES
            data.append(([2 * radius * math.cos(angle), 2 * radius * math.sin(angle)], label))
    return data


def first_state(rng):
    # Each layer has a row for each unit. The row's last weight is the bias.
    shapes = [(HIDDEN, 2 + 1), (CLASSES, HIDDEN + 1)]
    weights = [[[rng.gauss(0, width**-0.5) for _ in range(width)] for _ in range(units)] for units, width in shapes]
    return {"step": 0, "weights": weights, "velocity": zeros_like(weights), "unseen": []}


def train_step(state, data, rng, learning_rate):
    """One step of SGD with momentum, on the next batch of a shuffled epoch. Returns the batch's loss."""
    if not state["unseen"]:
        state["unseen"] = rng.sample(range(len(data)), len(data))
    batch, state["unseen"] = state["unseen"][:BATCH], state["unseen"][BATCH:]

    gradient = zeros_like(state["weights"])
    loss = 0.0
    for index in batch:
        point, label = data[index]
        loss += backpropagate(state["weights"], [x + rng.gauss(0, INPUT_NOISE) for x in point], label, gradient)

    for layers in zip(state["weights"], state["velocity"], gradient):
        for weights, velocity, slopes in zip(*layers):
            for at, slope in enumerate(slopes):
                velocity[at] = MOMENTUM * velocity[at] + slope / len(batch)
                weights[at] -= learning_rate * velocity[at]
    state["step"] += 1
    return loss / len(batch)


def forward(weights, point):
    inputs = [*point, 1.0]
    hidden = [math.tanh(dot(row, inputs)) for row in weights[0]] + [1.0]
    scores = [math.exp(dot(row, hidden)) for row in weights[1]]
    return inputs, hidden, [score / sum(scores) for score in scores]


def backpropagate(weights, point, label, gradient):
    """Adds one example's gradient to `gradient`, and returns its cross-entropy."""
    inputs, hidden, chances = forward(weights, point)
    errors = [chance - (unit == label) for unit, chance in enumerate(chances)]
    hidden_errors = [dot(errors, column) * (1 - h * h) for column, h in zip(zip(*weights[1]), hidden[:HIDDEN])]
    for rows, unit_errors, values in zip(gradient, (hidden_errors, errors), (inputs, hidden)):
        for row, error in zip(rows, unit_errors):
            for at, value in enumerate(values):
                row[at] += error * value
    return -math.log(chances[label])


def predict(weights, point):
    chances = forward(weights, point)[2]
    return chances.index(max(chances))


def dot(left, right):
    return sum(a * b for a, b in zip(left, right))


def zeros_like(weights):
    return [[[0.0] * len(row) for row in layer] for layer in weights]


if __name__ == "__main__":
    main()
