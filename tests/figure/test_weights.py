import numpy as np

from pols.figure.weights import MOST_SHOWN, WeightsAndHoles, draw_weights


def test_of_many_weights_the_clearest_are_shown():
    count = MOST_SHOWN + 5
    value = np.ones(count)
    width = np.where(np.arange(count) % 13 == 0, 50.0, 1.0)  # five are vague
    names = [f"x{j}" for j in range(count)]
    holes = np.zeros((count + 1, 4))
    weights = WeightsAndHoles([*names, "y"], value, (), value - width, value + width, holes, rows=4)
    shown = [label.get_text() for label in draw_weights(weights).axes[0].get_yticklabels()]
    assert shown == [*(name for j, name in enumerate(names) if j % 13), "y (target)"]


def test_a_weight_without_a_number_is_labelled_with_the_reason():
    value = np.array([np.nan, 1, np.nan])
    weights = WeightsAndHoles(list("abcy"), value, (2,), value, value, np.zeros((4, 4)), rows=4)
    labels = draw_weights(weights).axes[0].texts
    found = {label.get_position()[1]: label.get_text().strip() for label in labels}
    assert found == {0: "undetermined", 2: "left out"}
