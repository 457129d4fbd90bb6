"""Each option is declared once. These tests hold what is written by hand to the declaration."""

import inspect

import pytest

import bsctl as package
from bsctl.cli import command_for
from bsctl.control.options import RUN_OPTIONS
from bsctl.control.settings import RunSettings
from bsctl.evaluation.options import EVALUATE_OPTIONS
from bsctl.records.reader import open_record


def defaults_of(function):
    return {name: one.default for name, one in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize(
    ("name", "declared", "in_python", "on_the_command_line"),
    [
        ("run", RUN_OPTIONS, {"quiet", "on_episode", "should_stop"}, {"quiet", "json", "verbose"}),
        ("evaluate", EVALUATE_OPTIONS, {"on_progress"}, {"verbose"}),
    ],
)
def test_a_function_and_its_command_take_the_declared_options(
    name, declared, in_python, on_the_command_line
):
    defaults = defaults_of(getattr(package, name))
    assert set(defaults) == {*declared, *in_python}
    for option in declared.values():
        stated = defaults[option.name]
        assert stated is None or option.checked(stated) == option.default, option.name
    command = command_for([name]).commands[name]
    assert {option.name for option in command.params} == {*declared, *on_the_command_line}


def test_a_run_has_the_defaults_of_an_aligner():
    aligner, settings = defaults_of(package.Aligner), RunSettings.model_fields
    for name in aligner.keys() & settings.keys() - {"design_snr_db"}:
        assert settings[name].default == aligner[name], name


def test_a_run_has_the_defaults_that_its_help_states():
    def settings(**options):
        with open_record(package.run(episodes=1, **options).record) as record:
            return record.settings

    shown = {o.name: o.show_default for o in command_for(["run"]).commands["run"].params}
    plain, auto = settings(), settings(probes="auto")
    stated = [float(shown[name]) for name in ("probes", "most_probes", "shortfall_db")]
    assert stated == [plain.probes, auto.probes, auto.shortfall_db] == [25, 48, 2]


@pytest.mark.parametrize("command", ["run", "evaluate", "emulate", "channels info"])
def test_every_command_refuses_a_value_out_of_range_in_the_same_words(bsctl, command):
    result = bsctl(*command.split(), "--tilt", 91)
    assert result.code == 2
    assert "it should be at least -90 and at most 90." in result.err
