"""Builds the manual as a site. From the top of a clone:

    sphinx-build -W -c docs -d build/doctrees . build/html

The source folder is the whole clone, so that a relative link means the same on the site as in a
repository browser. pytest imports this file too, so it imports Sphinx only once Sphinx calls it.
"""

import inspect

import phasedask

project = "phasedask"
version = release = phasedask.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
]

root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "cluster/README.md", "examples/*.ipynb"]
exclude_patterns = [".*", "build"]  # which spares searching them
templates_path = ["_templates"]
smartquotes = False  # it would turn the two hyphens of an option into a dash

myst_heading_anchors = 6
myst_ref_domains = ["std"]  # or a broken link could resolve to a function of the same name
nb_execution_mode = "off"
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars

default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "inherited-members": "tuple, BaseException, Warning, Generic",  # from all bases but these
}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # NumPy's aliases would expand to several lines each
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat a description that two arguments share
napoleon_use_rtype = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"phasedask {release}"
html_additional_pages = {"index": "redirect.html"}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

copybutton_prompt_text = r">>> ?|\.\.\. ?"
copybutton_prompt_is_regexp = True

# Like results, these classes are not made by calling them, so their arguments are left out.
NOT_CALLED = {"Graph", "Plan", "Program", "Run", "Task", "Trace"}


def plain_signature(app, what, name, thing, options, arguments, returned):
    """Show the arguments that a caller gives, and the type returned if it is one of ours."""
    from numba.core.extending import _Intrinsic

    from phasedask.framework.result import Result

    if what == "class" and (issubclass(thing, Result | tuple) or thing.__name__ in NOT_CALLED):
        return "", None
    if isinstance(thing, _Intrinsic):  # numba passes the first argument itself
        return f"({', '.join(list(inspect.signature(thing).parameters)[1:])})", None
    if inspect.isfunction(thing):
        kind = getattr(thing.__annotations__.get("return"), "__name__", None)
        return arguments, kind if kind in phasedask.__all__ else None
    return None


def check_exports(app, env):
    """Warn of each exported name that has no entry in the reference."""
    from sphinx.util.logging import getLogger

    described = env.domains["py"].objects
    for module in (phasedask, phasedask.blocks):
        for name in module.__all__:
            if (path := f"{module.__name__}.{name}") not in described:
                getLogger(__name__).warning(f"{path} is exported, but not in docs/reference/")


def setup(app):
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("env-updated", check_exports)
