"""A module is found by its name as people type it, and a part of a name is never guessed at."""

import pytest

from pcs_sim.files.datasheets.cec import cec_module, cec_rows

LONGI = "LONGi Green Energy Technology Co._ Ltd. "


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("First Solar FS-6420", "First Solar_ Inc. FS-6420"),
        ("first solar, inc. fs 6420a", "First Solar_ Inc. FS-6420A"),
        ("FirstSolar FS6420", "First Solar_ Inc. FS-6420"),
        ("longi LR6-72PH 370M", f"{LONGI}LR6-72PH-370M"),
        ("LR6–72PH–370M (LONGi)", f"{LONGI}LR6-72PH-370M"),
        ("Canadian CS6K-275M", "Canadian Solar Inc. CS6K-275M"),
        ("CS6K-275M", "Canadian Solar Inc. CS6K-275M"),
        ("Jinko Solar GmbH JKM370M-72", "Jinko Solar Co._ Ltd JKM370M-72"),
    ],
)
def test_a_whole_model_is_found_however_it_is_typed(typed, name):
    assert cec_module(typed).name == name


@pytest.mark.parametrize(
    ("typed", "in_each"),
    [
        ("longi 370", (LONGI, "370")),
        ("Longi Solar 370 Wp", (LONGI, "370")),
        ("lonig 370W", (LONGI, "370")),
        ("Canadian Solar CS6P-250Q", ("CS6P-250",)),
        ("LG neon 2 335", ("LG Electronics", "335")),
        ("longi 999", (LONGI,)),
        ("qcells 370", ("Q CELLS", "370")),
        ("jinko jkm370", ("Jinko", "JKM370")),
        ("first solar 6420", ("First Solar", "FS-6420")),
        ("longi 72PH 370M", (f"{LONGI}LR6-72PH-370M",)),
        ("Trina LR6-72PH-370M", ()),
    ],
)
def test_a_part_of_a_name_lists_the_nearest(typed, in_each):
    with pytest.raises(ValueError, match="near matches: ") as refusal:
        cec_module(typed)
    listed = str(refusal.value).partition("near matches: ")[2].split("; ")[:5]
    assert all(word in name for word in in_each for name in listed), listed


@pytest.mark.parametrize("typed", ["", "-", "Inc.", "zzzzzz"])
def test_nothing_is_suggested_for_what_fits_nothing(typed):
    with pytest.raises(ValueError, match=r"CEC table$"):
        cec_module(typed)


def test_a_name_without_its_punctuation_never_gives_another_modules_ratings():
    found = 0
    for name in list(cec_rows())[::1000]:
        maker, *_, model = name.replace("_", "").split()
        try:
            module = cec_module(f"{maker} {model.replace('-', ' ')}")
        except ValueError:
            continue
        assert module.values == cec_module(name).values, name
        found += 1
    assert found > 10
