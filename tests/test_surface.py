"""released_surface.txt is what the last release offered. A release adds lines to it, and never removes one."""

from pathlib import Path

from tests.support.surface import surface


def test_nothing_that_was_released_is_removed_renamed_or_newly_required():
    released, now = set(Path(__file__).with_name("released_surface.txt").read_text().splitlines()), surface()
    # What was required may become optional.
    assert sorted(fact for fact in released - now if " requires " not in fact) == []

    demands = [fact for fact in now - released if " requires " in fact]
    old_places = {fact.partition(" is ")[0] for fact in released}
    assert [fact for fact in demands if fact.partition(" requires ")[0] in old_places] == []
