"""What an edit costs: what is compiled again, and what is computed again."""

import decimal

import pytest
from numba.core import event

import pols
from support.common import SMALL, write
from support.own_rules import UNCOMPILED, cached, first_entries, new_number, with_rule, write_files

RULES = """\
import helper
#
class Options:
    #
    @property
    def size(self):
        #
        return 1

def pull():
    #
    return helper.one() * Options().size

def rule(x, step):
    #
    x[0] = pull()

def other(x, step):
    x[0] = step.state

def start(data):
    return 2.0

other.setup = start

def third(x, step):
    x[0] = step.state

third.setup = lambda data: 3.0

if __name__ == "__main__":
    print(rule, other, third)
"""
HELPER = "#\ndef one():\n    #\n    return 1.0\n"


def run(name="rule"):
    return pols.run(UNCOMPILED | {"method": f"rules.py:{name}"}, cache="cache")


def compiled_by(config):
    with event.install_recorder("numba:compile") as recorder:
        trace = pols.run(config)
    return {item.data["dispatcher"].py_func.__qualname__ for _, item in recorder.buffer}, trace


@pytest.mark.parametrize("text", ["# Why.", "", '"""What it is for."""'])
def test_a_comment_a_docstring_or_a_blank_line_recomputes_nothing(text, cli):
    write_files({"rules.py": RULES, "helper.py": HELPER})
    config = with_rule(RULES, "rule", "compile: false")
    cli("run", config, "--no-plot")
    write_files(
        {"rules.py": "\n" + RULES.replace("#", text), "helper.py": HELPER.replace("#", text)}
    )
    assert "2 of 3 pieces of work are cached" in cli("run", config, "--no-plot").stderr


def test_nor_in_a_function_from_python(cli):
    def run_with(docstring):
        exec(f"def rule(x, step):\n    {docstring}\n    x[0] = 1.5", names := {})
        return pols.run(UNCOMPILED | {"method": names["rule"]}, cache="cache")

    assert [cached(run_with(text)) for text in ("", "'A rule.'", "'My rule.'")] == [0, 2, 2]


@pytest.mark.parametrize(
    ("old", "new", "finals", "recomputed"),
    [
        ("return 1\n", "return 7\n", [7, 2, 3], "rule"),
        ("x[0] = pull()", "x[0] = 5 * pull()", [5, 2, 3], "rule"),
        ("helper.one() *", "6 *", [6, 2, 3], "rule"),
        ("return 2.0", "return 8.0", [1, 8, 3], "other"),
        ("data: 3.0", "data: 9.0", [1, 2, 9], "third"),
    ],
)
def test_an_edit_to_one_rule_leaves_the_others_cached(old, new, finals, recomputed, cli):
    names = ["rule", "other", "third"]
    write_files({"rules.py": RULES, "helper.py": HELPER})
    assert [cached(run(name)) for name in names] == [0, 0, 0]
    write("rules.py", RULES.replace(old, new))
    for name, final in zip(names, finals, strict=True):
        trace = run(name)
        assert first_entries(trace) == {final}
        assert cached(trace) == (2 if recomputed != name else 0)


SETTING = "decimal.DefaultContext.prec = VALUE"
READING = "\ndef rule(x, step): x[0] = decimal.DefaultContext.prec"


@pytest.mark.parametrize(
    "source",
    [
        SETTING + READING,
        f"def inner(): {SETTING}\ndef outer(): inner()\nouter()" + READING,
        f"def now(f): f()\n@now\ndef configure(): {SETTING}" + READING,
        f"def configure(): {SETTING}\ndef unused(a=configure()): pass" + READING,
        f"def configure(): {SETTING}\nglobals()['configure']()" + READING,
        f"if __name__ == '__main__': pass\nelse: {SETTING}" + READING,
        "import helper\nhelper.configure()" + READING,
        "def rule(x, step):\n    'VALUE'\n    x[0] = int(rule.__doc__)",
        "class A: 'VALUE'\ndef rule(x, step): x[0] = int(getattr(A, '__doc__'))",
        "# VALUE\ndef rule(x, step):\n    x[0] = int(open(__file__).read().split()[3])",
    ],
)
def test_no_edit_that_counts_goes_unnoticed(source, cli, monkeypatch):
    """No copy of the rule shows the state of a library, nor its own comments."""
    monkeypatch.setattr(decimal.DefaultContext, "prec", 28)
    files = {"rules.py": source, "helper.py": f"def configure(): {SETTING}"}
    for value in (11, 12):
        for name, text in files.items():
            write(name, "import decimal\n" + text.replace("VALUE", str(value)))
        assert first_entries(run()) == {value}


def test_a_docstring_that_a_function_from_python_reads_counts(cli):
    for value in (1, 2):
        exec(f"def rule(x, step):\n    '{value}'\n    x[0] = int(rule.__doc__)", names := {})
        trace = pols.run(UNCOMPILED | {"method": names["rule"]}, cache="cache")
        assert first_entries(trace) == {value}


def test_a_stored_refusal_names_the_line_as_it_is_now(cli, caplog):
    for blank_lines in (0, 3):
        write("rules.py", "\n" * blank_lines + "def rule(x, step):\n    x[0] += len(x.tolist())\n")
        caplog.clear()
        pols.run(SMALL | {"method": "rules.py:rule"})
        assert f"line {2 + blank_lines} of rules.py" in caplog.text


def test_an_edit_compiles_the_rule_and_nothing_of_pols(cli):
    config = SMALL | {"method": "rules.py:rule", "keep_x": True}

    def compiled_after(source, **more):
        write("rules.py", source)
        names, trace = compiled_by(config | more)
        assert first_entries(trace) == {number}
        return names

    for _ in range(2):  # the first round may compile the kernels
        number = new_number()
        source = f"def rule(x, step):\n    x[0] = {number}\n"
        names = compiled_after(source)
    assert [name[:5] for name in names] == ["rule_"]
    assert not compiled_after("# Why.\n\n" + source.replace(":\n", ":\n    'What.'\n"))
    assert not compiled_after(source + "    x[1] = 1\n", compile=False)


def test_the_user_hears_once_of_each_rule_that_compiles(cli):
    source = f"def rule(x, step):\n    x[0] = {new_number()}\n"
    config = with_rule(source, "rule", "curves: {ell: [1, 2]}")
    first, second = (cli("run", config, "--no-plot", "--force").stderr for _ in range(2))
    assert first.count("c: compiling the rule rule\n") == 1
    assert "compiling" not in second
