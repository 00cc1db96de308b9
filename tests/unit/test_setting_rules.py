"""The rules of the settings, as SQL gets them."""

from geoadjust_db.settings import setting_rules


def test_the_rules_of_a_setting_hold_nothing_that_a_library_adds():
    assert setting_rules()["rounding"] == {
        "type": "number",
        "default": None,
        "minimum": 0.0001,
        "maximum": 0.1,
        "description": "The step of the grid that moved nodes are put on",
    }
