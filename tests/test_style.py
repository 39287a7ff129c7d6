"""A model keeps its colour."""

from itertools import combinations

import pytest

from kaimodels.display.style import _difference, by_magnitude, legend_label, model_colours

MODELS = ["vanzon", "rust", "paijmans", "antagonism", "fixed_cycle"]
VARIANT = "vanzon:kaiB_binding=concerted,kaiA_sequestration=concerted"


def test_a_model_has_its_colour_in_any_company():
    alone = {label: model_colours([label])[label] for label in [*MODELS, VARIANT]}
    for company in combinations(reversed(alone), 3):
        kept = {label: alone[label] for label in company if label in MODELS}
        assert kept.items() <= model_colours(company).items()
    assert model_colours(["vanzon", VARIANT])[VARIANT] == alone[VARIANT]


def test_colours_in_one_picture_differ_and_variants_displace_no_model():
    labels = MODELS + [f"rust:atp_fraction={each / 10}" for each in range(10)]
    colours = model_colours(labels)
    assert len(set(colours.values())) == 15
    assert model_colours(MODELS).items() <= colours.items()
    assert len(model_colours(f"m{each}" for each in range(40))) == 40


def test_colours_in_one_picture_are_far_apart():
    assert _difference("black", "white") == pytest.approx(1, abs=1e-3)
    for model in MODELS:
        for edit in ("kaiB_binding=instant", *(f"k={each}" for each in range(7))):
            colours = model_colours([model, f"{model}:{edit}", f"{model}:without=x"])
            assert min(_difference(*each) for each in combinations(colours.values(), 2)) >= 0.15


def test_long_labels_break_between_their_parts():
    assert legend_label("rust:k=1") == " rust:k=1"
    assert legend_label(VARIANT).split("\n ") == [
        " vanzon:",
        "kaiB_binding=concerted,",
        "kaiA_sequestration=concerted",
    ]


def test_series_share_an_axis_only_with_their_like():
    series = {"low": [0, 1], "high": [-900, 0], "none": [0], "mid": [100, float("nan")]}
    assert by_magnitude(series) == [["high", "none", "mid"], ["low"]]
    assert by_magnitude({"none": [0]}) == [["none"]]
    wide = {str(n): [100.0**n] for n in range(9)}
    assert len(groups := by_magnitude(wide)) <= 4
    assert sorted(name for group in groups for name in group) == list(wide)
