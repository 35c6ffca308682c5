import ast
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import stsmc as sts

ROOT = Path(__file__).parents[1]


def test_the_example_job(tmp_path):
    printed = subprocess.check_output([sys.executable, "-m", "stsmc"], cwd=tmp_path, text=True)
    assert "Log-likelihood 179.8860" in printed and "1985-12" in printed
    assert sts.kernels.instruction_set() in printed


def test_an_unbuilt_source_folder_explains_itself(tmp_path):
    (tmp_path / "stsmc").mkdir()
    (tmp_path / "stsmc/__init__.py").write_text((ROOT / "stsmc/__init__.py").read_text())
    failed = subprocess.run(
        [sys.executable, "-S", "-c", "import stsmc"], cwd=tmp_path, capture_output=True
    )
    assert b"has not been built" in failed.stderr


def test_no_folder_reaches_into_the_private_members_of_another():
    defined, used = defaultdict(set), []
    for path in (ROOT / "stsmc").rglob("*.py"):
        folder = path.relative_to(ROOT / "stsmc").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef):
                defined[folder].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[folder].add(node.id)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                if isinstance(node.ctx, ast.Store):
                    defined[folder].add(node.attr)
                elif getattr(node.value, "id", None) not in ("self", "cls", "sys"):
                    used.append((folder, node.attr))
    named_tuples = {"_asdict", "_fields", "_make", "_replace"}
    assert not [
        (folder, name) for folder, name in used if name not in defined[folder] | named_tuples
    ]


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/reference.md").read_text()
    for name in sts.__all__:
        assert getattr(sts, name).__doc__ and name in reference, name


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda p: p.name
)
def test_the_examples_run_and_print_what_the_page_shows(
    page, tmp_path, monkeypatch, capsys, request
):
    from matplotlib import pyplot

    text, namespace = page.read_text(), {"__name__": __name__}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    for name in set(re.findall(r'read_csv\("(\w+\.csv(?:\.gz)?)"', text)):
        shutil.copy(request.getfixturevalue("reference_folder") / name, name)
    for code, shown in re.findall(
        r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL
    ):
        exec(compile(code, page.name, "exec", dont_inherit=True), namespace)
        assert capsys.readouterr().out.split() == shown.split(), code
    pyplot.close("all")


def test_memory_is_constant_for_a_likelihood_and_linear_for_a_fit(peak):
    model = sts.Level() + sts.Seasonal(40) + sts.Irregular()
    params = {"level": 1, "seasonal": 1, "irregular": 1}
    y = model.simulate(20_000, params, seed=0).to_numpy()

    # The Schur recursion holds a few hundred steps at a time.
    few = peak(lambda: model.loglik(y[:2000], params))
    assert peak(lambda: model.loglik(y, params)) < few + 1000
    assert peak(lambda: model.fit(y).components_se()) < 12 * 41 * y.nbytes


def test_the_datasets(reference_data):
    assert np.allclose(sts.datasets.uk_road_casualties(), reference_data("uk_road_casualties"))
    ends = {
        "nile": "1970",
        "airline_passengers": "1960-12",
        "uk_gas": "1986Q4",
        "uk_lung_deaths": "1979-12",
        "uk_van_drivers": "1984-12",
    }
    assert {name: str(getattr(sts.datasets, name)().index[-1]) for name in ends} == ends
