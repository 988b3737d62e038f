import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcs_sim.config.load import load_config, parse_config, shipped_names, shipped_text
from pcs_sim.errors import InputError

HOME = shipped_text("home-roof")


def test_the_shipped_configurations_load():
    configs = {name: load_config(name) for name in shipped_names()}
    assert {"patent-bench", "home-roof", "commercial-array", "demo"} <= set(configs)
    assert len(configs["commercial-array"].strings) >= 16


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "capacitance_f = 0.002",
            "capacitance_f = 2000",
            "circuit.capacitance_f = 2000: must be a number from 0.0001 to 0.1 F",
        ),
        (
            "capacitance_f = 0.002",
            "capacitance_f = nan",
            "circuit.capacitance_f = nan: must be a number",
        ),
        (
            "capacitance_f = 0.002",
            'capacitance_f = "0.002"',
            "capacitance_f = '0.002': must be a number from 0.0001 to 0.1 F, without quotes",
        ),
        (
            "capacitance_f",
            "capacitence_f",
            "circuit.capacitence_f: unknown key; did you mean capacitance_f?",
        ),
        (
            "capacitance_f = 0.002",
            "",
            "circuit.capacitance_f is missing: give a number from 0.0001 to 0.1 F",
        ),
        (
            "cable_m = 44",
            "cable_m = -1",
            "strings[2].cable_m = -1: must be a number from 0 to 2000 m",
        ),
        (
            "modules = 10",
            "modules = true",
            "strings[1].modules = True: must be a whole number from 1 to 60",
        ),
        ('"sawtooth" ', '"sine" ', 'must be one of "sawtooth", "bipolar", "fixed"'),
        ("[inverter]", "[invertor]", "invertor: unknown key; did you mean inverter?"),
        ("[inverter]", "[inverter", "not valid TOML"),
        ("Asia/Tokyo", "Mars/Olympus", 'site.timezone: "Mars/Olympus" is not a time zone'),
        ("Asia/Tokyo", "Asia", "is not a time zone"),
        ("installed = 2026-04-01", 'installed = "April"', "a date such as 2026-04-01"),
        ("cells = 60", "cells = 120", "count only cells in series"),
        ('"West"\nmod', '"East"\nmod', 'two strings are named "East"'),
        ('"West"\nmod', '"We\\u001bst"\nmod', "strings[2].name: must be 1 to 64 characters"),
        ('"West"\nmod', '"West "\nmod', "strings[2].name: must be 1 to 64 characters"),
        ("max_voltage_v = 600", "max_voltage_v = 450", "the bus needs at least"),
        (
            "discharge_ohm = 150",
            "discharge_ohm = 100",
            "more than the 4 A that a contact may break",
        ),
        (
            "discharge_pulse_j = 600",
            "discharge_pulse_j = 100",
            "pulse that the discharge resistor takes",
        ),
        ("bypass_test = false", 'discharge = "source"', 'needs source.kind = "bipolar"'),
        ("cells = 60", "cells\u00a0= 60", "line 15: column 6 holds a no-break space (U+00A0)"),
        ("cells = 60", "cells = 60\u3000", "an ideographic space"),
        ("cells = 60", "\u200bcells = 60", "zero width space (U+200B); delete it"),
        ('"Home roof"', "“Home roof”", "left double quotation mark"),
        ('"Home roof"', '"Home roof”', "right double quotation mark"),
        ('"Home roof"', "Home roof", "line 8: text needs quotes"),
        ('"Home roof"', '"C:\\Users"', "a backslash needs single quotes"),
        ("isc_a = 10.6", "isc_a = 10,6", "a decimal point and no commas"),
        ("isc_a = 10.6", "isc_a = 10.6 A", "write the number alone"),
        ("isc_a = 10.6", "isc_a: 10.6", "write = between"),
        ("= 0.002", "= .002", "a digit on each side"),
        ("half_cut = true", "half_cut = True", "true or false, in lower case"),
        ('at = "dusk"', "dusk_after = 15:00", "as 14:00:00"),
        ("installed = 2026-04-01", "installed = 1/4/2026", "a date as 2026-04-01"),
        ("cable_m = 44", "tilt_deg = 20", "strings[2]: tilt_deg needs azimuth_deg"),
        ("format = 1", "```toml", "line 4: delete the ``` lines"),
        ("format = 1", "format = 2", "format = 2: must be one of 1"),
        (
            "# [[sim.faults]]",
            '[[sim.faults]]\nkind = "shunt"\nstring = "North"',
            "no string has that name",
        ),
        (
            "# [[sim.faults]]",
            '[[sim.faults]]\nkind = "shunt"\nstring = "East"\nadded_ohm = 1',
            "takes rsh_ratio",
        ),
        (
            "# [[sim.faults]]",
            '[[sim.faults]]\nkind = "pid"\nstring = "East"\nmodules = 11',
            "from 1 to 10",
        ),
        ("# [[sim.faults]]", '[[sim.faults]]\nkind = "gremlins"', '"series_resistance", "shunt"'),
    ],
)
def test_an_error_names_the_file_key_unit_and_range(old, new, said):
    assert old in HOME
    with pytest.raises(InputError) as caught:
        parse_config(HOME.replace(old, new, 1), "site.toml")
    assert str(caught.value).startswith("site.toml: ")
    assert said in str(caught.value)
    assert len(str(caught.value).splitlines()) <= 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_configuration_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes(HOME.replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == load_config("home-roof")


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    path = tmp_path / "site.toml"
    path.write_bytes(HOME.replace("Home roof", "Müller").encode("latin-1"))
    with pytest.raises(InputError, match="line 8 is not UTF-8"):
        load_config(path)


@given(st.data())
def test_any_value_in_any_key_is_accepted_or_explained(data):
    lines = HOME.splitlines()
    index = data.draw(
        st.sampled_from(
            [k for k, line in enumerate(lines) if line[:1].isalpha() and "[" not in line]
        )
    )
    value = data.draw(
        st.sampled_from(
            [
                "0",
                "-1",
                "1e308",
                "inf",
                "true",
                '""',
                '"x"',
                "[]",
                "[1]",
                "{}",
                "{a=1}",
                "1979-05-27",
                "07:32:00",
                "9" * 30,
            ]
        )
    )
    lines[index] = f"{lines[index].split('=')[0]}= {value}"
    text = "\n".join(lines)
    try:
        parse_config(text, "site.toml")
        said = None
    except InputError as error:
        said = str(error)
    assert tomllib.loads(text)
    assert said is None or said.startswith("site.toml: ")


def test_every_fault_that_can_be_configured_is_one_that_the_plant_has():
    from drivers.sim.faults import FaultKind
    from pcs_sim.config.sim import FaultName

    assert set(FaultName) == set(FaultKind)
