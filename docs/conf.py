"""The site: `sphinx-build -W docs build/site`.

The reference is written anew in `docs/api/` at each build, from each public module's `__all__`.
"""

import inspect
from pathlib import Path

import jaxcp
from jaxcp._base.options import Option
from jaxcp._results.result import Result

project, release = "jaxcp", jaxcp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"jaxcp {release}"
html_show_copyright = html_copy_source = False
smartquotes_action = "D"  # Dashes alone: a quoted option must stay as it is typed.
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = toc_object_entries = False
# Several arguments or fields may share one description.
napoleon_use_param = napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]

API = Path(__file__).parent / "api"
MODULES = {
    "Pictures": jaxcp.plot,
    "Statistics": jaxcp.statistics,
    "Models": jaxcp.models,
    "Data sets": jaxcp.datasets,
}
TOPICS = {
    "Several changes": ("segment", "multivariate_segment", "segment_regression"),
    "An event": ("intervention_effect",),
    "Any statistic": ("bootstrap", "resample"),
    "Noise": ("fit_noise", "long_run_variance", "detectable"),
    "Simulation": ("simulate", "study", "load_study", "rejection_rate"),
    "Monitoring": ("monitor", "load_monitor"),
    "Preparing data": ("deseasonalize", "adjust", "recensor", "lagged"),
    "Many series": ("apply_along", "false_discovery_control"),
}


def is_result(member):
    return inspect.isclass(member) and issubclass(member, Result | tuple | jaxcp.datasets.Dataset)


def section_of(name, member):
    if name.endswith("_process"):
        return "Processes"
    if inspect.isclass(member):
        return "Options" if issubclass(member, Option | jaxcp.Columns) else "Results"
    if name.endswith("_test"):
        return "Tests"
    return next((title for title, names in TOPICS.items() if name in names), "Other functions")


def sections():
    """Each section's title, module and names."""
    titles = ("Tests", *TOPICS, "Other functions", "Processes", "Options", "Results")
    names = {title: [] for title in titles}
    for name in jaxcp.__all__:
        if not inspect.ismodule(member := getattr(jaxcp, name)):
            names[section_of(name, member)].append(name)
    yield from ((title, jaxcp, listed) for title, listed in names.items())
    yield from ((title, module, module.__all__) for title, module in MODULES.items())


def page_of(module, name):
    member = getattr(module, name)
    title = f"{module.__name__}.{name}".removeprefix("jaxcp.")
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module.__name__}", ""]
    lines.append(f".. auto{'class' if inspect.isclass(member) else 'function'}:: {name}")
    if is_result(member):
        # The docstring lists the fields.
        functions = inspect.getmembers(member, inspect.isfunction)
        if methods := [each for each, _ in functions if not each.startswith("_")]:
            lines.append(f"   :members: {', '.join(methods)}")
    elif member is jaxcp.Status:
        lines += ["   :members:", "   :undoc-members:", "   :member-order: bysource"]
    return "\n".join([*lines, ""])


def write_reference(app):
    pages, overview = {}, []
    for title, module, names in sections():
        # `Monitor` and `monitor` need two files where names of files ignore case.
        stems = {n: f"{module.__name__}.{n}" + "-class" * n[0].isupper() for n in names}
        pages |= {f"{stem}.rst": page_of(module, name) for name, stem in stems.items()}
        overview += [f"## {title}", "", "```{eval-rst}", f".. currentmodule:: {module.__name__}"]
        if module is not jaxcp:
            overview += ["", f"In ``{module.__name__}``. {module.__doc__.split('Examples')[0]}"]
        overview += ["", ".. autosummary::", "   :nosignatures:", "", *(f"   {n}" for n in names)]
        overview += ["", ".. toctree::", "   :hidden:", ""]
        overview += [*(f"   api/{stem}" for stem in stems.values()), "```", ""]
    pages["overview.txt"] = "\n".join(overview)
    API.mkdir(exist_ok=True)
    for stale in API.iterdir():
        stale.unlink()
    for file, text in pages.items():
        (API / file).write_text(text, encoding="utf-8")


def hide_constructor(app, what, name, member, options, signature, returned):
    """Users do not construct results or flags."""
    return ("", None) if is_result(member) or member is jaxcp.Status else None


def resolve_at_top_level(app, env, node, content):
    """A docstring in `jaxcp.plot` may write `trend_test` for `jaxcp.trend_test`."""
    if node.get("refdomain") != "py" or node["reftarget"] not in jaxcp.__all__:
        return None
    target = f"jaxcp.{node['reftarget']}"
    python = env.domains["py"]
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, content)


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("missing-reference", resolve_at_top_level)
