"""A fact is read in its own unit, a sensor's filler is no fact, and what is dropped is noted."""

import pytest

from tests.files.samples import CSV, I, V, notes, read, rows, run


def stated(head):
    (recording,) = read(f"{head}\nV,I\n{CSV}")
    return recording.info.module_temperature_c, recording.info.irradiance_w_m2, notes(recording)


@pytest.mark.parametrize(
    "head",
    [
        "Module temperature (°C),45,F.F.,0.74\nIrradiance (W/m2),800,Pmax (kW),0.25",
        "Module temperature,45,F.F.,0.74\nIrradiance,800,Pmax (kW),0.25",
        "Module temperature,45,K,1.25\nIrradiance,800,Suns Voc,38",
        "Temperature [degC],45,F\nIrradiance [W/m²],800,kW",
        "Temperature K-type (Â°C),45\nSun irradiance W/m^2,800",
        "Temperature: 45 F.F. 0.7\nIrradiance: 800 Pmax kW",
        "Temperature,113,°F,Irradiance,0.8,kW/m2",
        "Temperature,113,F\nIrradiance,0.8,suns",
        "Temperature (K),318.15,C\nIrradiance (mW/cm2),80,W",
        "TempF,113\nirradiance_kw_m2,0.8",
        "Temperature °F start,113\nIrradiance = 80 mW cm-2",
        "Temperature: 113 deg F\nIrradiance (kW m-2): 0.8",
    ],
)
def test_a_labels_own_unit_wins_and_the_next_label_is_no_unit(head):
    assert stated(head)[:2] == pytest.approx((45, 800))


@pytest.mark.parametrize(
    ("head", "said"),
    [
        ("Temperature (°C),113 °F", "different units"),
        ("Temperature,25/26", "not one number"),
        ('Irradiance,"1,012"', "thousands"),
        ("Number of cells,60.5", "whole number"),
        ("Nominal Isc,0", "isc_stc_a must be"),
        ("45,Module temperature (°C)", '"45" near "Module temperature (°C)"'),
        ("Method:Measured,900,,Irradiance", '"900" near "Irradiance"'),
        ("Site,Temperature\nRoof,45", '"45" near "Temperature"'),
        ("Irradiance,0", "absent"),
        ("Irradiance,9999", "absent"),
        ("Temperature (°F),32", "absent"),
        *((f"Temperature,{code}", "absent") for code in ("0.0", "-127", "85", "9999", "-999.9")),
    ],
)
def test_a_fact_that_cannot_be_used_is_noted(head, said):
    *facts, noted = stated(head)
    assert facts == [None, None]
    assert "was not used" in noted
    assert said in noted


def test_a_fact_that_is_used_needs_no_note_on_the_numbers_near_it():
    *facts, noted = stated("Voc,38,Temperature,45\n1,2,3\n20,Irradiance,800")
    assert facts == [45, 800]
    assert "was not used" not in noted


def test_our_own_key_may_state_a_fillers_value():
    assert stated("# module_temperature_c: 0")[0] == 0


@pytest.mark.parametrize("code", [0, -127, 85, 9999])
@pytest.mark.parametrize("real", [0, 3])
def test_a_columns_fillers_are_no_readings(code, real):
    readings = [24.5] * real + [code] * (len(V) - real)
    lines = (f"{v},{i},{t}\n" for v, i, t in zip(V, I, readings, strict=True))
    (recording,) = read("V,I,Temperature\n" + "".join(lines))
    assert recording.info.module_temperature_c == (24.5 if real else None)
    assert ("absent" in notes(recording)) == (not real)


def test_a_thermometer_near_freezing_is_believed():
    lines = (f"{v},{i},{(k % 3 - 0.5) / 16}\n" for k, (v, i) in enumerate(zip(V, I, strict=True)))
    assert read("V,I,Temperature\n" + "".join(lines))[0].info.module_temperature_c == 1 / 32


def test_one_absent_thermometer_does_not_outvote_another():
    (recording,) = read("V,I,Temperature 1,Temperature 2\n" + rows("{v},{i},-127,31"))
    assert recording.info.module_temperature_c == 31


def test_a_failed_reading_is_not_replaced_by_the_curves_before():
    found = read(f"Temperature: 20\nV,I\n{CSV}Temperature: -127\nV,I\n{CSV}")
    assert [recording.info.module_temperature_c for recording in found] == [20, None]


def test_a_loggers_row_with_a_filler_has_no_temperature():
    lines = [f"{celsius},{run(V, ';')},{run(I, ';')}" for celsius in (85, 31)]
    found = read("\n".join(["module temperature,V,I", *lines]))
    assert [recording.info.module_temperature_c for recording in found] == [None, 31]


def test_a_fact_may_stand_beside_the_headings():
    assert read("V,I,,Temperature,41\n" + CSV)[0].info.module_temperature_c == 41
