"""Each qubit's fidelity in a shot that drives several, with the tones that they share."""

from collections.abc import Mapping
from typing import Any

from ddlab.errors import InputError
from ddlab.fidelity.predict import predict
from ddlab.fidelity.prediction import Prediction
from ddlab.fidelity.schedule import Received
from ddlab.noise.models import Noise, Quasistatic
from ddlab.sequences.layout import Layout
from ddlab.sequences.one_qubit import of_one_drive, with_the_others_tones
from ddlab.sequences.sequence import Sequence, driven_unitary, drives_of, timeline_of


def predict_each(
    shot: Sequence, layout: Layout, noises: Mapping[str, Noise | None], **options: Any
) -> dict[str, Prediction]:
    """For each drive whose outputs play a gate in the shot."""
    playing = {layout.drive(name).name for name, target in drives_of(shot).items() if target}
    if not playing:
        raise InputError("This sequence holds no gate, so there is nothing to predict.")
    predictions = {}
    for name, rows in layout.drive_rows.items():
        if heard := {other for other in playing if layout.drive_rows[other] == rows}:
            own = of_one_drive(shot, layout, name)
            root = (
                timeline_of(own) if heard == {name} else with_the_others_tones(shot, layout, name)
            )
            noise = noises[name] or Quasistatic(sigma=0)
            received: Any = Received(root, driven_unitary(own))
            predictions[name] = predict(received, noise, **options)
    return predictions
