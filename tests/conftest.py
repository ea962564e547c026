"""What every test shares: the real captures, warm kernels, and what may be skipped."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

TESTS = Path(__file__).resolve().parent

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("MPLBACKEND", "Agg")

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def why_gnuradio_is_missing():
    try:
        import gnuradio.gr  # noqa: F401
    except ImportError as error:
        return str(error)
    return None


NO_RECORDINGS = "set GEMAMC_RECORDINGS to their folder"
GNURADIO_MISSING = why_gnuradio_is_missing()


def pytest_addoption(parser):
    parser.addoption(
        "--no-warm-up", action="store_true", help="do not compile the kernels before the tests"
    )


def pytest_configure(config):
    if GNURADIO_MISSING and os.environ.get("GEMAMC_REQUIRE_GNURADIO"):
        raise pytest.UsageError(f"the flowgraph tests need GNU Radio: {GNURADIO_MISSING}")


def pytest_ignore_collect(collection_path):
    return True if GNURADIO_MISSING and collection_path == TESTS / "flowgraphs" else None


def pytest_terminal_summary(terminalreporter):
    if GNURADIO_MISSING:
        terminalreporter.write_line(f"SKIPPED tests/flowgraphs: {GNURADIO_MISSING}", yellow=True)
    if forbidden_skips(terminalreporter.config):
        terminalreporter.write_line("FAILED: GEMAMC_FORBID_SKIPS is set; see above", red=True)


def pytest_sessionfinish(session):
    if forbidden_skips(session.config):
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


def forbidden_skips(config):
    """In CI, a missing package or tool must not take its tests away unnoticed."""
    if not os.environ.get("GEMAMC_FORBID_SKIPS") or hasattr(config, "workerinput"):
        return []
    skipped = config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])
    return [report for report in skipped if NO_RECORDINGS not in str(report.longrepr)]


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compile once, before any test's timeout runs and before parallel workers start."""
    if session.config.getoption("--no-warm-up") or session.config.getoption("--collect-only"):
        return
    try:
        from gemamc import Classifier
        from gemamc.demod.warm_up import load_kernels

        Classifier().warm_up()
        load_kernels()
    except Exception as error:  # The classifier's own tests report this better than a crash here.
        warning = pytest.PytestWarning(f"the kernels did not warm up: {error!r}")
        session.config.issue_config_time_warning(warning, stacklevel=2)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real captures, which are not part of the repository."""
    default = TESTS.parent.parent / "shared" / "recordings"
    folder = Path(os.environ.get("GEMAMC_RECORDINGS", default))
    if not (folder / "manifest.json").is_file():
        pytest.skip(f"no recordings in {folder}; {NO_RECORDINGS}")
    return folder
